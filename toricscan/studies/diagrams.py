"""The pictures of the studies whose results are angle–delay diagrams."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from processing.results.diagram import Diagram
from processing.studies.scenes import Sighting
from processing.studies.setups import Setup
from scans.plan import ScenePath
from toricscan.presentation.drawing import draw_diagram
from toricscan.presentation.pixels import crop, place_in
from toricscan.studies.style import describe, describe_modes, new_figure

# The paper's.
_RANGE_DB = 30
_CLOSE_UP_CELLS = 8


def lone_paths(setup: Setup, sightings: Sequence[Sighting]) -> Figure:
    return _rows(setup, sightings, ["Alone"] * len(sightings))


def subtracted_paths(setup: Setup, sightings: Sequence[Sighting]) -> Figure:
    labels = [f"Step {n}" if seen.refined else "Missed" for n, seen in enumerate(sightings, 1)]
    return _rows(setup, sightings, labels)


def _rows(setup: Setup, sightings: Sequence[Sighting], labels: Sequence[str]) -> Figure:
    """A path's diagrams side by side, and the next path's under them."""
    caption = describe(setup, describe_modes(setup), "no noise; a ring marks the true path")
    figure = new_figure(0.7 + 2.2 * len(sightings), caption)
    count = 2 if setup.elevation_modes else 1
    grid = figure.subplots(len(sightings), count, sharex="col", sharey=True, squeeze=False)
    for line, seen, label in zip(grid, sightings, labels, strict=True):
        truth, shown = seen.truth, filter(None, (seen.step.azimuth, seen.step.elevation))
        for axes, diagram in zip(line, shown, strict=True):
            image = _draw(axes, diagram, truth)
            axes.label_outer()
        place = f"φ = {truth.azimuth_deg:g}°, θ = {90 + truth.elevation_deg:g}°"
        line[0].set_title(f"{label}: {place}, τ = {truth.delay_ns:g} ns", loc="left")
    label, shrink = "Power below each diagram's peak (dB)", min(1, 2 / len(sightings))
    figure.colorbar(image, ax=grid, label=label, aspect=40, shrink=shrink, pad=0.015)
    return figure


def _draw(axes: Axes, diagram: Diagram, truth: ScenePath) -> AxesImage:
    """With a close-up of the true place, where a peak is a cell or two wide."""
    relative = replace(diagram, power_db=diagram.power_db - diagram.peak.power_db)
    angle_deg, delay_ns = place_in(diagram, truth)
    image = draw_diagram(axes, relative, 0, _RANGE_DB)
    axes.set_autoscale_on(False)
    axes.plot(angle_deg, delay_ns, "o", color="white", markerfacecolor="none", markersize=9)
    axes.text(0.02, 0.02, f"Δ = {diagram.delta_db:.1f} dB", color="white", transform=axes.transAxes)

    half_deg, half_ns = (
        _CLOSE_UP_CELLS * diagram.angles_deg[1],
        _CLOSE_UP_CELLS * diagram.delay_step_ns,
    )
    near = crop(
        relative,
        (angle_deg - half_deg, angle_deg + half_deg),
        (delay_ns - half_ns, delay_ns + half_ns),
    )
    # In whichever right-hand corner it hides less.
    low, _, high = np.array_split(diagram.power_db[-len(diagram.angles_deg) // 3 :], 3, axis=1)
    inset = axes.inset_axes((0.73, 0.1 if low.max() < high.max() else 0.66, 0.24, 0.3))
    draw_diagram(inset, near, 0, _RANGE_DB)
    inset.set(xlabel="", ylabel="")
    inset.locator_params(nbins=3)
    inset.tick_params(colors="white", labelsize=6, length=2, pad=1)
    inset.spines[:].set_color("white")
    return image
