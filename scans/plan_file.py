"""Read a plan from TOML, and say in one sentence what is wrong with it."""

import difflib
import re
import tomllib
import typing
from collections.abc import Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from scans.errors import PlanError
from scans.plan import Plan
from scans.text import read_text

MAX_PLAN_BYTES = 2_000_000
_MAX_PROBLEMS_SHOWN = 4

# What word processors and web pages put in place of plain spaces, quotes and minus signs.
_TYPESET = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u200b": "", "−": "-", "–": "-", "“": '"', "”": '"'}
    | {"‘": "'", "’": "'"}
)
_DECIMAL_COMMA = re.compile(r"=\s*[-+]?\d+,\d")

PlanSource = Plan | Path | str


def load_plan(source: PlanSource) -> Plan:
    """The plan in a TOML file. Files that it names are taken relative to that file."""
    if isinstance(source, Plan):
        return source
    path = Path(source)
    plan = parse_plan(read_text(path, MAX_PLAN_BYTES, PlanError), str(path))
    return _anchor_paths(plan, path.absolute().parent)


def parse_plan(text: str, name: str = "The plan") -> Plan:
    return validate_plan(_parse_toml(text, name), name)


def validate_plan(tables: Mapping[str, Any], name: str = "The plan") -> Plan:
    try:
        return Plan.model_validate(tables)
    except ValidationError as error:
        raise PlanError(f"{name}: {explain(error, Plan)}") from None


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    """pydantic's findings as a sentence."""
    found = error.errors()
    # A misspelt key is also reported as a missing one, which would only distract.
    unknown = [problem for problem in found if problem["type"] == "extra_forbidden"]
    problems = list(dict.fromkeys(_describe(problem, model) for problem in unknown or found))
    shown = "; ".join(problems[:_MAX_PROBLEMS_SHOWN])
    if len(problems) > _MAX_PROBLEMS_SHOWN:
        shown += f"; and {len(problems) - _MAX_PROBLEMS_SHOWN} more"
    return shown if shown.endswith(("?", ".")) else f"{shown}."


def example_names() -> list[str]:
    folder = resources.files("scans") / "examples"
    return sorted(
        f.name.removesuffix(".toml") for f in folder.iterdir() if f.name.endswith(".toml")
    )


def example_text(name: str) -> str:
    """A commented plan that ships with the package."""
    if name not in example_names():
        raise PlanError(f"There is no example {name!r}; choose from {', '.join(example_names())}.")
    return (resources.files("scans") / "examples" / f"{name}.toml").read_text(encoding="utf-8")


def _parse_toml(text: str, name: str) -> dict[str, Any]:
    """Parse, mending typeset characters only on the lines where they break the syntax."""
    lines = text.split("\n")
    for _ in range(200):
        try:
            return tomllib.loads("\n".join(lines))
        except RecursionError:
            raise PlanError(f"{name} is nested too deeply to be a plan.") from None
        except ValueError as error:
            problem = str(error)
        place = re.search(r"at line (\d+)", problem)
        row = int(place[1]) - 1 if place else len(lines) - 1
        line = lines[row]
        lines[row] = line.translate(_TYPESET)
        if lines[row] == line:
            break
    raise PlanError(f"{name} is not valid TOML: {problem}, in {line.strip()[:80]!r}.{_hint(line)}")


def _hint(line: str) -> str:
    if _DECIMAL_COMMA.search(line):
        return " Write numbers with a decimal point and no commas."
    if "\\" in line:
        return " Put a Windows path in single quotes."
    if re.search(r"=\s*[-+]?[\d.]+\s*[^\W\deE_]", line):
        return " Give the number alone: its unit is in the key's name."
    if re.search(r"=\s*[^\W\d]", line):
        return " Put text in quotes, and write true and false in lower case."
    return ""


def _describe(problem: Mapping[str, Any], model: type[BaseModel]) -> str:
    location = problem["loc"]
    if location[:2] == ("torus", "points"):  # the user wrote one number, not a pair
        location = location[:2]
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in location).lstrip(".")
    if problem["type"] == "extra_forbidden":
        return f"unknown key {key}{_suggestion(location, model)}"
    if problem["type"] == "missing":
        return f"{key} is missing"
    if problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
        return f"{key}: {message}" if key else message
    if problem["type"] == "model_type":
        return f"{key} should be a table, headed [{key}]"
    message = problem["msg"].replace("Input should", "should", 1).replace("tuple", "list")
    return f"{key} {message}, but is {str(problem['input'])[:40]!r}"


def _suggestion(location: tuple[str | int, ...], model: type[BaseModel]) -> str:
    tables = [model]
    for part in location[:-1]:
        # Parts that name no field are list indexes or the user's own names for sub-tables.
        fields = [t.model_fields[str(part)] for t in tables if part in t.model_fields]
        tables = [inner for field in fields for inner in _models_in(field.annotation)] or tables
    known = sorted({name for table in tables for name in table.model_fields})
    typed = str(location[-1]).lower()
    nearest = difflib.get_close_matches(typed, known, n=1, cutoff=0.55)
    return f" (did you mean {nearest[0]}?)" if nearest else f" (known here: {', '.join(known)})"


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)


_Model = typing.TypeVar("_Model", bound=BaseModel)


def _anchor_paths(model: _Model, folder: Path) -> _Model:
    changes: dict[str, Any] = {}
    for name, value in model:
        if isinstance(value, Path):
            changes[name] = folder / value
        elif isinstance(value, BaseModel) and (anchored := _anchor_paths(value, folder)) != value:
            changes[name] = anchored
    return model.model_copy(update=changes)
