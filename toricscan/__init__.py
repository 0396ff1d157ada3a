"""toricscan: scan a torus with a network analyzer, and find every radio path.

`__init__.pyi` lists the public names. Each is imported on first use, so that a program pays for
numba, matplotlib or VISA only if it needs them.
"""

import ast
from functools import cache
from importlib import import_module
from pathlib import Path
from types import FunctionType
from typing import Any

from toricscan.packages import explaining_clashes


@cache
def _homes() -> dict[str, str]:
    stub = ast.parse(Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8"))
    imports = [node for node in stub.body if isinstance(node, ast.ImportFrom)]
    return {alias.name: str(node.module) for node in imports for alias in node.names}


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return sorted(_homes())
    if name == "__version__":
        with explaining_clashes():
            return import_module("scans.conventions").software_version()
    if name not in _homes():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with explaining_clashes():
        value = getattr(import_module(_homes()[name]), name)
        from scans.errors import raising_toricscan_errors
    if isinstance(value, FunctionType):
        value = raising_toricscan_errors(value)
        value.__module__ = __name__  # where pickle will find this very function
    return globals().setdefault(name, value)


def __dir__() -> list[str]:
    return sorted(_homes())
