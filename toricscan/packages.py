"""Tell toricscan's packages from a user's files of the same plain names.

A process of ours claims the names. In a user's program they may be the user's, so there a clash is
explained instead.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import module_from_spec
from pathlib import Path

PACKAGES = ("acquisition", "drivers", "processing", "scans", "sim_instruments")

_HOME = Path(__file__).parents[1]


def claim_package_names() -> None:
    """Import each package from beside toricscan, whatever comes first on `sys.path`."""
    for name in PACKAGES:
        spec = PathFinder.find_spec(name, [str(_HOME)])
        if name not in sys.modules and spec and spec.loader:
            sys.modules[name] = module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])


@contextmanager
def explaining_clashes() -> Iterator[None]:
    """An import that would get a user's file for one of ours fails, and does not run that file."""
    finder = _ClashFinder()
    # A new list each time, since another thread may be going through the old one.
    sys.meta_path = [finder, *sys.meta_path]
    try:
        yield
    except ImportError as error:
        name = (error.name or "").partition(".")[0]
        if name in PACKAGES and name in sys.modules:  # the program has imported its own already
            _refuse_foreign(sys.modules[name].__spec__)
        raise
    finally:
        sys.meta_path = [other for other in sys.meta_path if other is not finder]


class _ClashFinder:
    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name in PACKAGES:
            _refuse_foreign(PathFinder.find_spec(name))


def _refuse_foreign(spec: ModuleSpec | None) -> None:
    if spec is None or spec.origin is None:
        return
    file = Path(spec.origin).absolute()
    if not file.parent.samefile(_HOME / spec.name):
        theirs = file.parent if spec.submodule_search_locations else file
        raise ImportError(
            f"{file} hides toricscan's own package {spec.name!r}; rename {theirs.name}, for "
            f"example to my_{theirs.name}."
        ) from None
