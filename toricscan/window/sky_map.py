"""The paths by direction: larger for stronger, and coloured by delay."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg

from processing.results.estimate import RadioPath
from toricscan.presentation.pixels import delay_levels_ns, mark_scales
from toricscan.window import theme
from toricscan.window.path_marks import PathMarks
from toricscan.window.widgets import Card, Plot

_LARGEST_MARK_PIXELS = 19


class SkyMap(Card):
    def __init__(self) -> None:
        super().__init__("Sky map")
        self.remark.setText("size shows power")
        self.plot = Plot("Azimuth (°)", "Elevation (°)", self._describe)
        self.plot.set_extent((-22, 382), (-102, 102))
        self.plot.addItem(_graticule())
        self.error_bars = pg.ErrorBarItem(x=np.empty(0), y=np.empty(0), pen=theme.TEXT)
        self.error_bars.setZValue(20)
        self.plot.addItem(self.error_bars)
        self.marks = PathMarks(self.plot)
        self.colour_bar = self.plot.add_colour_bar("Delay (ns)")
        self.body.addWidget(self.plot, 1)
        self._paths: Sequence[RadioPath] = ()
        self.show_paths(())

    def show_paths(self, paths: Sequence[RadioPath]) -> None:
        self._paths = paths
        low_ns, high_ns = delay_levels_ns(paths)
        self.colour_bar.setLevels((low_ns, high_ns))
        colours = self.colour_bar.colorMap()
        self.marks.place(
            [(path.azimuth_deg, path.elevation_deg) for path in paths],
            [_LARGEST_MARK_PIXELS * scale for scale in mark_scales(paths)],
            fills=[pg.mkBrush(colours[(p.delay_ns - low_ns) / (high_ns - low_ns)]) for p in paths],
        )
        self.error_bars.setData(
            x=self.marks.places[:, 0],
            y=self.marks.places[:, 1],
            width=np.fmin([2 * path.azimuth_std_deg for path in paths], 360),
            height=np.fmin([2 * path.elevation_std_deg for path in paths], 180),
        )

    def _describe(self, azimuth_deg: float, elevation_deg: float) -> str:
        index = self.marks.nearest(azimuth_deg, elevation_deg)
        if index is None:
            return f"Azimuth {azimuth_deg:.1f}°, elevation {elevation_deg:.1f}°"
        path = self._paths[index]
        return (
            f"Path {index + 1}: azimuth {path.azimuth_deg:.2f}°, elevation "
            f"{path.elevation_deg:z.2f}°, {path.delay_ns:.3f} ns, {path.power_db:.1f} dB"
        )


def _graticule() -> pg.PlotCurveItem:
    meridians = [[(x, -90), (x, 90)] for x in range(0, 361, 90)]
    parallels = [[(0, y), (360, y)] for y in range(-90, 91, 30)]
    x, y = np.reshape(meridians + parallels, (-1, 2)).T
    return pg.PlotCurveItem(x, y, connect="pairs", pen=theme.CONTROL)
