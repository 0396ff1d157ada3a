"""A campaign's path loss against distance, one column of a journal wide."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from processing.results.path_loss import PathLoss, free_space_loss_at_1_m_db
from toricscan.presentation.output import OutputError, check_output, replacing
from toricscan.report.writing import house_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = ("pdf", "png", "svg")
_SIZE_IN, _DPI = (3.5, 3.2), 300


def check_plot_name(path: Path) -> None:
    check_output(path)
    if path.suffix.lower()[1:] not in _FORMATS:
        raise OutputError(f"{path} has no picture format; end its name in .pdf, .png or .svg.")


def write_path_loss_plot(path_loss: PathLoss, output: Path | str) -> None:
    """The scans, both fits and free space, as a PDF, a PNG or an SVG, by extension."""
    path = Path(output)
    check_plot_name(path)
    from matplotlib.figure import Figure  # no refusal waits for it

    with replacing(path) as draft, house_style():
        figure = Figure(_SIZE_IN, layout="constrained")
        _draw(figure.subplots(), path_loss)
        figure.legend(loc="outside upper center", frameon=False, fontsize=7, handlelength=2.4)
        figure.savefig(draft, format=path.suffix.lower()[1:], dpi=_DPI)


def _draw(axes: "Axes", path_loss: PathLoss) -> None:
    from matplotlib import ticker

    from toricscan.report.figures import MARK, TRACE

    rows = [(p.distance_m, p.frequency_ghz, p.path_loss_db) for p in path_loss.points]
    distances_m, frequencies_ghz, loss_db = np.array(rows).T
    close_in, floating = path_loss.close_in, path_loss.floating_intercept
    label = f"Scans at {frequencies_ghz.mean():.3g} GHz"
    if floating is None:  # several bands share one line once each is referred to their mean
        loss_db = loss_db + close_in.intercept_db - free_space_loss_at_1_m_db(frequencies_ghz)
        label = f"Scans, referred to {np.exp(np.log(frequencies_ghz).mean()):.3g} GHz"
    axes.plot(distances_m, loss_db, "o", ms=4, mfc="white", mec="#1c2430", label=label, zorder=3)
    ends_m = np.array([min(distances_m.min() / 1.1, 1.0), distances_m.max() * 1.1])
    decades_db = 10 * np.log10(ends_m)
    label = f"Close-in: n = {close_in.exponent:z.2f}, σ = {close_in.shadowing_db:.1f} dB"
    line_db = close_in.intercept_db + close_in.exponent * decades_db
    axes.plot(ends_m, line_db, color=TRACE, linewidth=1.2, label=label)
    if floating:
        label = (
            f"Floating: α = {floating.intercept_db:z.1f} dB, β = {floating.exponent:z.2f}, "
            f"σ = {floating.shadowing_db:.1f} dB"
        )
        line_db = floating.intercept_db + floating.exponent * decades_db
        axes.plot(ends_m, line_db, "--", color=MARK, linewidth=1.2, label=label)
    line_db = close_in.intercept_db + 2 * decades_db
    axes.plot(ends_m, line_db, ":", color="#6b7280", linewidth=1, label="Free space")
    axes.set(xscale="log", xlim=ends_m, xlabel="Distance (m)", ylabel="Path loss (dB)")
    is_short = ends_m[1] < 12 * ends_m[0]
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5, 7) if is_short else (1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    axes.grid(alpha=0.3)
