"""Keep the computer from going to sleep in the middle of a scan."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress


@contextmanager
def kept_awake() -> Iterator[list[str]]:
    """Yields a sentence for the operator if that cannot be done. The screen may still lock."""
    with ExitStack() as stack:
        is_awake = False
        with suppress(Exception):  # it talks to whichever desktop there is
            from wakepy import keep

            is_awake = bool(stack.enter_context(keep.running(on_fail="pass")).active)
        yield (
            [] if is_awake else ["This computer cannot be kept awake; see that it will not sleep."]
        )
