"""Terminal output. Results go to standard output, and everything else to standard error."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.table import Table

# Markup and emoji codes are off, so that users' text stays text.
results = Console(markup=False, emoji=False, highlight=False)
messages = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)


def say(message: str) -> None:
    messages.print(message)


def warn(message: str) -> None:
    messages.print(f"Warning: {message}", style="yellow")


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_table(table: Table) -> None:
    """Print at full width even on a narrow terminal: a number cut short would be a wrong one."""
    width = results.measure(table, options=results.options.update_width(10_000)).maximum
    table.width = width
    Console(markup=False, emoji=False, highlight=False, width=max(width, results.width)).print(
        table
    )


def print_facts(facts: Iterable[tuple[str, str]]) -> None:
    """Labelled values, one a line."""
    rows = list(facts)
    width = max((len(label) for label, _ in rows), default=0)
    for label, value in rows:
        results.print(f"{label:<{width}}  {value}", soft_wrap=True)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """Yields `report(done, total)`. The bar and time remaining appear at the first report."""
    from rich import progress

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("remaining"),
        progress.TimeRemainingColumn(),
        console=messages,
        speed_estimate_period=600,
        refresh_per_second=4,
        redirect_stdout=False,
    )

    def report(done: int, total: int) -> None:
        if not bar.task_ids:
            bar.add_task(description, completed=done, total=total)
            bar.start()
        bar.update(bar.task_ids[0], completed=done, total=total)

    try:
        yield report
    finally:
        if bar.task_ids:
            bar.stop()
