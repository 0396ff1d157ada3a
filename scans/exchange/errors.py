"""The error of import and export."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scans.errors import ToricscanError


class ExchangeError(ToricscanError):
    """A foreign file cannot be read or written, or can be read in more than one way."""


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a broken file into a sentence."""
    try:
        yield
    except (ToricscanError, MemoryError):
        raise
    except Exception as cause:  # these libraries document no narrower set
        reason = str(cause).partition("\n")[0][:150].rstrip(".") or type(cause).__name__
        raise ExchangeError(
            f"{path} is truncated, damaged or not {kind} ({reason}); save or copy it again."
        ) from cause
