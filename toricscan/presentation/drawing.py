"""One diagram on matplotlib axes."""

from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from processing.results.diagram import Diagram
from toricscan.presentation.pixels import ANGLE_LABELS, edges, keep_peaks

_MAX_CELLS = 400


def draw_diagram(
    axes: Axes, diagram: Diagram, top_db: float | None = None, range_db: float = 40.0
) -> AxesImage:
    """Angle across and delay upwards, coloured down from `top_db`, by default the peak."""
    top_db = diagram.peak.power_db if top_db is None else top_db
    image = axes.imshow(
        keep_peaks(diagram, _MAX_CELLS, _MAX_CELLS).power_db.T,
        extent=(*edges(diagram.angles_deg), *edges(diagram.delays_ns)),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        cmap="viridis",
        vmin=top_db - range_db,
        vmax=top_db,
    )
    axes.set(xlabel=ANGLE_LABELS[diagram.angle], ylabel="Delay (ns)")
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 1.5, 3, 6, 9, 10]))
    return image
