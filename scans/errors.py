"""Errors whose message is a sentence for the user: the cause, then the cure."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class ToricscanError(Exception):
    """Something that the user can put right."""


class ArgumentError(ToricscanError, TypeError, ValueError):
    """A function or class was given a value that it cannot use."""


class PlanError(ToricscanError):
    """A plan cannot be read, or asks for something impossible."""


class ScanFileError(ToricscanError):
    """A scan file cannot be created, opened or written."""


class EstimationError(ToricscanError):
    """A scan cannot give a trustworthy answer by the chosen method."""


def sentence_for(error: OSError | MemoryError) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory for this; close other programs or use a smaller scan."
    return f"{error.filename}: {error.strerror}." if error.filename else f"{error}."


def raising_toricscan_errors(
    function: Callable[_Arguments, _Result],
) -> Callable[_Arguments, _Result]:
    """Any other error becomes the cause of a `ToricscanError`, unless a callback raised it."""

    @wraps(function)
    def guarded(*arguments: Any, **keywords: Any) -> _Result:
        # Callbacks are keyword-only throughout the API.
        keywords |= {name: _watched(value) for name, value in keywords.items() if callable(value)}
        try:
            return function(*arguments, **keywords)
        except Exception as cause:
            # A warning is raised only where the caller's own filter asks for that.
            if isinstance(cause, ToricscanError | Warning) or hasattr(cause, "_from_callback"):
                raise
            if isinstance(cause, OSError | MemoryError):
                raise ToricscanError(sentence_for(cause)) from cause
            kind = ArgumentError if isinstance(cause, TypeError | ValueError) else ToricscanError
            raise kind(
                f"{function.__qualname__} failed ({type(cause).__name__}: {cause}); check its "
                "arguments against its help()."
            ) from cause

    return guarded


def _watched(callback: Callable[..., object]) -> Callable[..., object]:
    def call(*arguments: object) -> object:
        try:
            return callback(*arguments)
        except Exception as error:
            vars(error)["_from_callback"] = True
            raise

    return call
