"""Refuse settings that no scan could be estimated with, before any scan is read."""

from typing import get_args

from processing.results.estimate import Method
from scans.errors import EstimationError


def check_takes_cross(method: Method) -> None:
    if method != "sage":
        raise EstimationError("Two scans are fitted together only by --method sage.")


def check_method_settings(method: Method, max_paths: int | None, *phase_mode_only: object) -> None:
    if method not in get_args(Method):
        raise EstimationError(f"There is no method {method!r}; choose sage or phase-mode.")
    if max_paths is not None and max_paths < 1:
        raise EstimationError(f"The most paths to find must be 1 or more, not {max_paths}.")
    if method == "sage" and any(value is not None for value in phase_mode_only):
        raise EstimationError("Modes and ring weights belong to --method phase-mode.")
