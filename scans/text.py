"""Text for and from people: files decoded as they were saved, and names sorted and shown."""

import codecs
import locale
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from scans.errors import ToricscanError

WHOLE_NUMBER = re.compile(r"(\d+)")
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")

# UTF-32 comes before UTF-16, because its little-endian mark begins with the other's.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int, error: type[ToricscanError] = ToricscanError) -> str:
    """The file's text, or `error` with the reason that it cannot be had."""
    return decode_text(read_bytes(path, max_bytes, error))


def read_bytes(path: Path, max_bytes: int, error: type[ToricscanError] = ToricscanError) -> bytes:
    """The file's bytes. A file over `max_bytes` is refused before it is read."""
    try:
        if not path.is_file():
            problem = "is not a file" if path.exists() else "does not exist"
            raise error(f"{path} {problem}; check the name.")
        if path.stat().st_size > max_bytes:
            raise error(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB for its kind.")
        return path.read_bytes()
    except OSError as cause:
        raise error(f"Cannot read {path}: {cause.strerror}.") from cause


def decode_text(raw: bytes, code_page: str | None = None) -> str:
    """Text with LF line ends, from UTF-8, UTF-16 or UTF-32, or failing those from `code_page`."""
    text = decode_unicode(raw)
    if text is None:
        text = raw.decode(code_page or local_code_page(), errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def decode_unicode(raw: bytes) -> str | None:
    """None where the bytes are in some code page, which they do not name."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:400]
    if encoding is None and head.strip(b"\0") and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is not None:
        return raw.decode(encoding, errors="replace")
    with suppress(UnicodeDecodeError):
        return raw.decode()
    # Stray bytes among well-formed accents were typed in this PC's code page, into a UTF-8 file.
    text = raw.decode(errors="surrogateescape")
    stray = len(text) - len(raw.decode(errors="ignore"))
    if len(text) - len(text.encode("ascii", "ignore")) <= 2 * stray:
        return None
    code_page = local_code_page()
    return _STRAY_BYTES.sub(
        lambda run: run[0].encode(errors="surrogateescape").decode(code_page, "replace"), text
    )


def local_code_page() -> str:
    """What this PC's Windows programs save by default; elsewhere, the Western one."""
    name = codecs.lookup(locale.getencoding()).name
    return name if name.startswith("cp") or name == "gbk" else "cp1252"


def some(names: Iterable[object], most: int = 5) -> str:
    """The first few of a list, for a message."""
    listed = [text if (text := str(name)).isprintable() else repr(text) for name in names]
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more


def one_line(text: str) -> str:
    """A title or a name must not steer the terminal, nor pass for another row."""
    return "".join(character if character.isprintable() else " " for character in text)


def natural_key(name: str, numbers: re.Pattern[str] = WHOLE_NUMBER) -> tuple[str | float, ...]:
    """Sorts p2 before p10, in any letter case."""
    # Whole numbers stay exact, since a time stamp has more digits than a float.
    return tuple(
        (float if "." in part else int)(part) if place % 2 else part
        for place, part in enumerate(numbers.split(name.casefold()))
    )
