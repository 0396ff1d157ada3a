"""The `toricscan` command: mounts the sub-commands, and turns errors into sentences."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from scans.errors import ToricscanError, sentence_for
from toricscan.cli import (
    calibrate,
    channel,
    display,
    estimate,
    exchange,
    info,
    jog,
    measure,
    path_loss,
    prepare,
    start,
    study,
)
from toricscan.cli.console import messages

_OBJECTS_BETWEEN_COLLECTIONS = 300_000

app = typer.Typer(
    help="Scan a torus with a network analyzer, and find the direction and delay of every path.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_MEASURING = start, prepare, jog, measure, info
for module in (*_MEASURING, estimate, calibrate, path_loss, channel, display, exchange, study):
    app.add_typer(module.app)


def _show_version(wanted: bool) -> None:
    if wanted:
        from scans.conventions import software_version

        print(f"toricscan {software_version()}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe defaults to a code page that has no ρ or Δ.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")
    # Importing NumPy and numba makes objects by the 100,000. Collecting among them as often as
    # Python would, and again at exit, takes half a second.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        # Patterns are expanded later, where a real name such as "run [2].h5" wins.
        app(prog_name="toricscan", windows_expand_args=False)
    except ToricscanError as error:
        _fail(str(error))
    except (MemoryError, OSError) as error:
        _fail(sentence_for(error))


def _fail(message: str) -> None:
    messages.print(f"Error: {message}", style="red")
    raise SystemExit(1)
