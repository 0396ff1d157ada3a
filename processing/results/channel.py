"""Figures of a whole channel, from its paths."""

from dataclasses import dataclass

import numpy as np

from scans.conventions import FloatArray


@dataclass(frozen=True)
class ChannelFigures:
    """Means and spreads are weighted by power. The K factor is None for a lone path."""

    path_gain_db: float
    mean_delay_ns: float
    rms_delay_spread_ns: float
    k_factor_db: float | None
    azimuth_spread_deg: float
    elevation_spread_deg: float


def channel_figures(
    power_db: FloatArray, delay_ns: FloatArray, azimuth_deg: FloatArray, elevation_deg: FloatArray
) -> ChannelFigures:
    power = 10 ** (power_db / 10)
    others = np.sort(power)[:-1].sum()
    return ChannelFigures(
        path_gain_db=float(10 * np.log10(power.sum())),
        mean_delay_ns=float(np.average(delay_ns, weights=power)),
        rms_delay_spread_ns=_rms_spread(delay_ns, power),
        k_factor_db=float(10 * np.log10(power.max() / others)) if others else None,
        # Azimuth has no natural start, so the circle is cut where that gives the least spread.
        azimuth_spread_deg=min(
            _rms_spread((azimuth_deg - cut) % 360, power) for cut in azimuth_deg
        ),
        elevation_spread_deg=_rms_spread(elevation_deg, power),
    )


def _rms_spread(values: FloatArray, power: FloatArray) -> float:
    offsets = values - values[0]
    offsets -= np.average(offsets, weights=power)
    return float(np.sqrt(np.average(offsets**2, weights=power)))
