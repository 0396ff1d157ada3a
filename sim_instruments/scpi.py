"""A strict SCPI parser: exact short or long keywords, and branches that carry over a semicolon."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

Reply = str | bytes | None
_UNITS = {"": 1.0, "HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "DBM": 1.0, "S": 1.0, "MS": 1e-3}
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)")
_MESSAGES = {
    -104: "Data type error",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -350: "Queue overflow",
}


class ScpiError(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(_MESSAGES[code])
        self.code = code


@dataclass(frozen=True)
class Call:
    """One command: the numbers after its keywords, by the pattern's names, and its argument."""

    suffixes: dict[str, int]
    argument: str

    def number(self) -> float:
        parts = _NUMBER.fullmatch(self.argument.upper())
        if parts is None or parts[2] not in _UNITS:
            raise ScpiError(-104 if self.argument else -109)
        return float(parts[1]) * _UNITS[parts[2]]

    def switch(self) -> bool:
        return self.choice("ON", "OFF", "1", "0") in ("ON", "1")

    def choice(self, *keywords: str) -> str:
        """The short form of whichever keyword the argument is."""
        for keyword in keywords:
            if self.argument.upper() in (keyword.upper(), _short(keyword)):
                return _short(keyword)
        raise ScpiError(-224 if self.argument else -109)

    def strings(self) -> list[str]:
        return [item.strip().strip("'\"") for item in self.argument.split(",")]


Handler = Callable[[Call], Reply]


def _short(keyword: str) -> str:
    return re.sub("[a-z]", "", keyword)


class CommandTree:
    """Patterns read as in a manual: "SENSe<ch>:AVERage[:STATe]?", with "|" between synonyms."""

    def __init__(self) -> None:
        self._handlers: list[tuple[str, Handler]] = []
        self._resolved: dict[str, tuple[Handler, dict[str, int]]] = {}

    def add(self, pattern: str, handler: Handler) -> None:
        """A later pattern takes precedence."""
        self._handlers.insert(0, (pattern, handler))

    def resolve(self, header: str) -> tuple[Handler, dict[str, int]]:
        if header not in self._resolved:
            for pattern, handler in self._handlers:
                if pattern[:3] == header[:3] and (found := re.fullmatch(_regex(pattern), header)):
                    suffixes = {name: int(text or 1) for name, text in found.groupdict().items()}
                    self._resolved[header] = handler, suffixes
                    break
            else:
                raise ScpiError(-113)
        return self._resolved[header]


def _regex(pattern: str) -> str:
    def translate(token: re.Match[str]) -> str:
        text = token[0]
        if text.startswith("<"):
            return rf"(?P{text}\d*)"
        if text[0].isalpha():
            forms = (form for word in text.split("|") for form in (word.upper(), _short(word)))
            return f"(?:{'|'.join(forms)})"
        return {"[": "(?:", "]": ")?"}.get(text, re.escape(text))

    return re.sub(r"<\w+>|[A-Za-z][\w|]*|.", translate, pattern)


def split_message(message: str) -> Iterator[tuple[str, str]]:
    """Yield each command's full upper-case header and its argument."""
    branch = ""
    for unit in re.findall(r"""(?:'[^']*'|"[^"]*"|[^;])+""", message):
        header, _, argument = unit.strip().partition(" ")
        if not header:
            continue
        header = header.upper()
        if not header.startswith("*"):
            header = header[1:] if header.startswith(":") else branch + header
            branch = header[: header.rfind(":") + 1]
        yield header, argument.strip()
