"""All that a user's program can lean on, as lines of text. It needs only the public interface.

To record a release, run this file with that release installed, and name the file to write.
"""

import csv
import dataclasses
import enum
import inspect
import json
import subprocess
import sys
import tempfile
import typing
from pathlib import Path

import pydantic
import typer

import toricscan
from toricscan.cli.main import app

RELEASED = Path(__file__).parents[1] / "released"

# Results are only read. These are built by users too, so their arguments are held as well.
_BUILT_BY_USERS = {
    *("AnalyzerSetup", "AxisSetup", "ControllerInfo", "MotionError", "PositionerSetup"),
    *("Scan", "SweepRequest", "SweepSettings"),
}
_PLAN = """
[torus]
major_radius_m = 0.024
minor_radius_m = 0.012
points = 48
[sweep]
start_ghz = 28
stop_ghz = 30
points = 32
[scene]
snr_db = 50
paths = [{ azimuth_deg = 40, elevation_deg = 10, delay_ns = 6 }]
"""


def python_surface():
    for name in toricscan.__all__:
        yield f"export {name}"
        value = getattr(toricscan, name)
        if inspect.isfunction(value) or name in _BUILT_BY_USERS:
            yield from _arguments(name, value)
        if inspect.isclass(value):
            yield from _members(name, value)


def _arguments(name, function):
    parameters = inspect.signature(function).parameters.values()
    yield f"call {name} needs ({', '.join(p.name for p in parameters if p.default is p.empty)})"
    for place, parameter in enumerate(parameters):
        yield f"argument {name}({parameter.name})"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"argument {name}({parameter.name}) at {place}"
        if parameter.default is not parameter.empty:
            yield f"argument {name}({parameter.name}) = {parameter.default!r}"


def _members(name, kind):
    if issubclass(kind, Exception):
        yield from (f"error {name} is {base.__name__}" for base in kind.__mro__[1:-3])
        return
    is_model = issubclass(kind, pydantic.BaseModel)
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    members = {*fields, *dir(kind), *(kind.model_fields if is_model else ())}
    for member in members - set(dir(pydantic.BaseModel) if is_model else ()):
        if not member.startswith("_"):
            yield f"attribute {name}.{member}"
            if inspect.isfunction(method := getattr(kind, member, None)):
                yield from _arguments(f"{name}.{member}", method)
    if getattr(kind, "_is_protocol", False):  # one more method would break every user's driver
        yield f"protocol {name} needs {sorted(m for m in members if not m.startswith('_'))}"


def command_surface():
    root = typer.main.get_command(app)
    for name, command in {"toricscan": root, **root.commands}.items():
        yield f"command {name} needs {[p.name for p in command.params if p.required]}"
        arguments = [p.name for p in command.params if p.param_type_name == "argument"]
        yield from (f"command {name} takes {a} at {n}" for n, a in enumerate(arguments))
        for option in (p for p in command.params if p.param_type_name == "option"):
            for flag in option.opts:
                yield f"flag {name} {flag} = {getattr(option.default, 'value', option.default)}"
                if isinstance(option.default, enum.Enum):
                    yield from (f"flag {name} {flag} takes {c.value}" for c in type(option.default))


def plan_surface(kind=toricscan.Plan, table=""):
    if inspect.isclass(kind) and issubclass(kind, pydantic.BaseModel):
        fields = kind.model_fields
        yield f"table [{table}] needs {[key for key, f in fields.items() if f.is_required()]}"
        for key, field in fields.items():
            path = f"{table}.{key}".lstrip(".")
            yield f"key {path}"
            if isinstance(field.default, bool | int | float | str):
                yield f"key {path} = {field.default!r}"
            yield from plan_surface(field.annotation, path)
    elif typing.get_origin(kind) is typing.Literal:
        yield from (f"key {table} takes {value}" for value in typing.get_args(kind))
    else:
        for inner in typing.get_args(kind):
            yield from plan_surface(inner, table)


def output_surface(folder):
    def run(line):
        command = [sys.executable, "-m", "toricscan", *line.split()]
        return subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout

    (folder / "plan.toml").write_text(_PLAN, encoding="utf-8")
    (folder / "rig.toml").write_text(toricscan.example_text("turntable"), encoding="utf-8")
    (folder / "paper.toml").write_text(toricscan.example_text("paper-60ghz"), encoding="utf-8")
    with_paths = toricscan.simulate_scan(folder / "plan.toml", folder / "scan.h5")
    yield from (f"attribute Scan.{name}" for name in vars(with_paths) if not name.startswith("_"))
    toricscan.export_scan(with_paths, folder / "sweeps")
    for line in (
        "plan rig.toml",
        "plan paper.toml",
        "check plan.toml --simulate",
        "info scan.h5 --verify",
        "estimate scan.h5 --csv paths.csv",
        "estimate scan.h5 --method phase-mode",
        "estimate . --csv campaign.csv",
    ):
        keys = _keys(json.loads(run(f"{line} --json")))
        yield from (f"json {line}: {key}" for key in keys)
    for table in ("paths.csv", "campaign.csv", "sweeps/positions.csv"):
        yield from column_surface(table, folder / table)


def column_surface(name, path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [f"column {name}: {column}" for column in next(csv.reader(file))]


def _keys(value, path=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from _keys(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from _keys(inner, f"{path}[]")


def recorded(file_name):
    """The lines that every release so far has left in a file of this name."""
    files = RELEASED.glob(f"*/{file_name}")
    return {line for file in files for line in file.read_text(encoding="utf-8").splitlines()}


def whole_surface(folder):
    return {*python_surface(), *command_surface(), *plan_surface(), *output_surface(folder)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        lines = sorted(whole_surface(Path(scratch)))
    Path(sys.argv[1]).write_text("\n".join(lines) + "\n", encoding="utf-8")
