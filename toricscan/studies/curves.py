"""The pictures of the studies whose results are curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MultipleLocator

from processing.studies import accuracy as errors
from processing.studies.gain import Beam
from processing.studies.readings import Row
from processing.studies.setups import Setup
from toricscan.studies.style import COLOURS, GUIDE, MARKS, describe, describe_modes, new_figure

_THETA = "θ = {}°"
_WRONG_PEAK = {"o": "peak not at the path"}
_GAIN_RANGE_DB = 30


def samples(setup: Setup, rows: Sequence[Row]) -> Figure:
    fixed = f"M = {setup.azimuth_modes}", _describe_wave(setup), "azimuth–delay diagram"
    figure = new_figure(3.3, describe(setup, *fixed, with_points=False))
    inner, outer = setup.sampling.points_needed_inner, setup.sampling.points_needed_outer
    for axes in _by_wavefront(
        setup, figure.subplots(1, 2, sharey=True), rows, "points", "theta_deg"
    ):
        axes.set_xlabel("Points around the axis, P")
        if inner < outer:
            _guide(axes, inner, "eq. (27), inner ring")
        _guide(axes, outer, "eq. (27), every ring")
    return _with_legend(figure, _WRONG_PEAK, _THETA)


def modes(setup: Setup, rows: Sequence[Row]) -> Figure:
    limits = {"azimuth": setup.sampling.azimuth_modes, "elevation": setup.sampling.elevation_modes}
    stable = {name: count for name, count in limits.items() if count}
    figure = new_figure(1.2 + 2.1 * len(stable), describe(setup, _describe_wave(setup)))
    grid = figure.subplots(len(stable), 2, sharex=True, sharey="row", squeeze=False)
    for pair, (name, count) in zip(grid, stable.items(), strict=True):
        for axes in _by_wavefront(setup, pair, _where(rows, diagram=name), "modes", "theta_deg"):
            _guide(axes, count, f"default M = {count}")
        pair[0].set_ylabel(f"Δ in {name} (dB)")
    for axes in grid[-1]:
        axes.set_xlabel("Phase modes, M")
    for axes in grid[1:].flat:
        axes.set_title("")
    return _with_legend(figure, _WRONG_PEAK, _THETA)


def geometries(setup: Setup, rows: Sequence[Row]) -> Figure:
    fixed = f"M = {rows[0]['modes']}", _describe_wave(setup), "azimuth–delay diagram"
    figure = new_figure(3.3, describe(setup, *fixed))
    for axes in _by_wavefront(
        setup, figure.subplots(1, 2, sharey=True), rows, "theta_deg", "geometry"
    ):
        axes.set_xlabel("θ (°); the horizon is at 90°")
    return _with_legend(figure, _WRONG_PEAK)


def villarceau(setup: Setup, rows: Sequence[Row]) -> Figure:
    figure = new_figure(3.5, describe(setup, describe_modes(setup), _describe_wave(setup)))
    tilt_deg = np.degrees(np.arcsin(setup.torus.minor_radius_m / setup.torus.major_radius_m))
    for axes in _by_wavefront(
        setup, figure.subplots(1, 2, sharey=True), rows, "elevation_deg", "ring"
    ):
        axes.set_xlabel("Elevation (°)")
        axes.xaxis.set_major_locator(MultipleLocator(15))
        _guide(axes, tilt_deg, "the plane's tilt")
    return _with_legend(figure, _WRONG_PEAK, columns=3)


def gain(setup: Setup, beams: Sequence[Beam]) -> Figure:
    path = setup.paths[0]
    fixed = f"plane wave from φ = {path.azimuth_deg:g}°, θ = 90°, τ = {path.delay_ns:g} ns"
    domains = {
        "azimuth_deg": ("Azimuth", "°"),
        "theta_deg": ("θ", "°"),
        "delay_ns": ("Delay", "ns"),
    }
    shown = {name: [beam for beam in beams if beam.domain == name] for name in domains}
    shown = {name: family for name, family in shown.items() if family}
    caption = describe(setup, describe_modes(setup), f"{fixed}, each stepped in turn")
    figure = new_figure(0.5 + 1.7 * len(shown), caption)
    for axes, (name, family) in zip(figure.subplots(len(shown)), shown.items(), strict=True):
        label, unit = domains[name]
        period = family[0].places[1] * len(family[0].places)
        end = 180 if name == "theta_deg" else period
        for index, beam in enumerate(family):
            places = np.concatenate([beam.places - period, beam.places])
            axes.plot(places, np.tile(beam.gain_db, 2), color=COLOURS[index % 3], linewidth=0.6)
        width = np.median([beam.half_power_width for beam in family])
        axes.set_title(
            f"Half-power width {width:.3g}{unit if unit == '°' else ' ' + unit}", loc="right"
        )
        axes.set(xlabel=f"{label} ({unit})", ylabel="Normalised gain (dB)")
        axes.set(
            xlim=(-0.01 * end, end * (1.01 if end == 180 else 0.99)), ylim=(-_GAIN_RANGE_DB, 2)
        )
        axes.xaxis.set_major_locator(MultipleLocator(2 * (family[1].wave - family[0].wave)))
        axes.grid()
    return figure


def accuracy(setup: Setup, rows: Sequence[Row]) -> Figure:
    usual = _where(rows, varied="snr_db", method=errors.SAGE)[0]
    fixed = (
        f"one path from {setup.lone_path('spherical').source_distance_m:.3g} m",
        f"{usual['trials']} trials a mark; unless varied, {usual['points']:,} points",
        f"SNR {errors.SNR_DB:g} dB, elevation {errors.ELEVATION_DEG:g}°",
    )
    figure = new_figure(5.2, describe(setup, *fixed, with_points=False))
    grid = figure.subplots(2, 3, sharex="col", sharey="row")
    across = {
        "points": "Points",
        "snr_db": "SNR of one sample (dB)",
        "elevation_deg": "Elevation (°)",
    }
    upwards = {
        "direction_error_deg": "RMS direction error (°)",
        "delay_error_ns": "RMS delay error (ns)",
    }
    for line, (error, label) in zip(grid, upwards.items(), strict=True):
        line[0].set(ylabel=label, yscale="log")
        for axes, varied in zip(line, across, strict=True):
            own = _where(rows, varied=varied)
            bound = _columns(_where(own, method=errors.BOUND), varied, error)
            axes.plot(*bound, "--", color="black", linewidth=0.9, label=errors.BOUND, zorder=3)
            for index, method in enumerate((errors.SAGE, errors.REFINED, errors.PEAKS)):
                x, y, trials, found = _columns(
                    _where(own, method=method), varied, error, "trials", "trials_with_path"
                )
                _curve(axes, x, y, found == trials, index, method)
                # Along the foot, where no curve comes.
                lost = x[found == 0]
                foot = np.full(len(lost), 0.03 + 0.045 * index)
                axes.plot(
                    lost, foot, "x", color=COLOURS[index], transform=axes.get_xaxis_transform()
                )
    for axes, label in zip(grid[1], across.values(), strict=True):
        axes.set_xlabel(label)
    grid[0, 0].set_xscale("log")
    hours = setup.seconds_per_point / 3600
    top = grid[0, 0].secondary_xaxis("top", functions=(lambda n: n * hours, lambda h: h / hours))
    top.set_xlabel(f"Chamber hours, at {setup.seconds_per_point:.2g} s a point")
    top.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    return _with_legend(figure, {"o": "no path in some trials", "x": "no path in any"}, columns=3)


def _by_wavefront(
    setup: Setup, pair: Sequence[Axes], rows: Sequence[Row], across: str, series: str
) -> Sequence[Axes]:
    """Δ against one column, with a curve for each value of another: plane, then spherical."""
    distance_m = setup.lone_path("spherical").source_distance_m
    titles = {"plane": "Plane wave", "spherical": f"Spherical wave from {distance_m:.3g} m"}
    for axes, (front, title) in zip(pair, titles.items(), strict=True):
        for index, value in enumerate(dict.fromkeys(row[series] for row in rows)):
            own = _where(rows, wavefront=front, **{series: value})
            x, y, is_at_path = _columns(own, across, "delta_db", "is_at_path")
            _curve(axes, x, y, is_at_path > 0, index, str(value))
        axes.set_title(title)
    pair[0].set_ylabel("Δ (dB)")
    return pair


def _curve(axes: Axes, x: Any, y: Any, is_sound: Any, index: int, label: str) -> None:
    look: dict[str, Any] = {"color": COLOURS[index], "marker": MARKS[index]}
    axes.plot(x, y, label=label, **look)
    axes.plot(x[~is_sound], y[~is_sound], linestyle="none", markerfacecolor="white", **look)
    axes.grid(visible=True)


def _guide(axes: Axes, x: float, label: str) -> None:
    axes.axvline(x, color=GUIDE, linestyle=":", linewidth=0.8)
    axes.annotate(
        label,
        (x, 1),
        (0, -2),
        xycoords=("data", "axes fraction"),
        textcoords="offset points",
        horizontalalignment="center",
        verticalalignment="top",
        fontsize=6.5,
        color=GUIDE,
        bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
    )
    low, high = axes.dataLim.intervaly
    axes.set_ylim(-1.5, max(axes.get_ylim()[1], 1.12 * high) if low <= high else 1)


def _with_legend(
    figure: Figure, notes: dict[str, str], pattern: str = "{}", columns: int = 5
) -> Figure:
    """`notes` explain hollow marks, by their shape."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    handles += [Line2D([], [], color=GUIDE, marker=m, mfc="white", linestyle="") for m in notes]
    labels = [*map(pattern.format, labels), *notes.values()]
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.4)
    return figure


def _describe_wave(setup: Setup) -> str:
    return f"φ = {setup.paths[0].azimuth_deg:g}°, τ = {setup.paths[0].delay_ns:g} ns"


def _where(rows: Sequence[Row], **wanted: object) -> list[Row]:
    return [row for row in rows if all(row[column] == value for column, value in wanted.items())]


def _columns(rows: Sequence[Row], *names: str) -> list[Any]:
    """Arrays, in which an empty or infinite cell is NaN, and so is not drawn."""
    columns = [np.array([row[name] for row in rows], float) for name in names]
    return [np.where(np.isfinite(column), column, np.nan) for column in columns]
