"""Figures of the paths and the diffuse power together, with their standard errors."""

import numpy as np

from processing.likelihood.covariance import OVERSAMPLING, Covariance
from processing.likelihood.fit import ChannelFit
from processing.likelihood.levels import independent_points
from processing.likelihood.thresholds import power_ratio
from processing.model.wavefront import tangent_axes
from processing.results.channel import WholeChannel
from processing.results.estimate import RadioPath
from processing.search.noncoherent import TrackGrid, shifted_sums
from scans.conventions import (
    SPEED_OF_LIGHT_M_S,
    ComplexArray,
    FloatArray,
    unit_direction,
)

_DRAWS = 200
_ITERATIONS = 20
# Less diffuse power than this share of all is not worth resolving by direction.
_LEAST_RESOLVED_SHARE = 2e-3
# Around a path, the first guess of diffuse power has this RMS spread along each angle.
_CLUSTER_RAD = 0.15
# The spread of a direction that is even all round has no bound, so it is cut here.
_LEAST_MOMENT = 1e-3


def whole_channel(
    part: ChannelFit, covariance: Covariance, noise: float, paths: list[RadioPath]
) -> WholeChannel | None:
    """None where there is neither a path nor diffuse power.

    Each error is the scatter of its figure when the powers, the delays and the directions are
    drawn again within their own errors.
    """
    diffuse = _Diffuse(part, covariance, noise)
    if not paths and not diffuse.powers.any():
        return None
    rows = [
        (
            p.power_db,
            p.delay_ns,
            p.azimuth_deg,
            p.elevation_deg,
            p.power_std_db,
            p.delay_std_ns,
            p.azimuth_std_deg,
            p.elevation_std_deg,
        )
        for p in paths
    ]
    values, errors = np.reshape(rows, (-1, 2, 4)).transpose(1, 2, 0)
    random = np.random.default_rng(0)

    def chance(*shape: int) -> FloatArray:
        """The first draw is the estimate itself."""
        return random.standard_normal((_DRAWS, *shape)) * (np.arange(_DRAWS) > 0).reshape(
            -1, *len(shape) * [1]
        )

    power_db, delays_ns, *angles_deg = np.swapaxes(values + errors * chance(*values.shape), 0, 1)
    powers = 10 ** (power_db / 10)
    cells = (
        diffuse.powers
        + diffuse.errors * chance(len(diffuse.powers))
        + diffuse.noise_errors * chance(1)
    )
    cells = np.maximum(cells, 0.0)
    scattered, total = cells.sum(axis=1), cells.sum(axis=1) + powers.sum(axis=1) + 1e-300

    mean_ns = (np.vecdot(powers, delays_ns) + cells @ diffuse.delays_ns) / total
    squares = np.vecdot(powers, (delays_ns - mean_ns[:, None]) ** 2)
    smear_ns2 = diffuse.smear_ns2 * (1 + chance() / 3)
    spread = np.vecdot(cells, (diffuse.delays_ns - mean_ns[:, None]) ** 2) - scattered * smear_ns2
    strongest = powers.max(axis=1, initial=0.0)
    has_k = strongest[0] and (len(paths) > 1 or scattered[0])

    one, other, blur = diffuse.moments(powers[0], unit_direction(*values[2:]))
    moments = (
        (one + other) / 2 + chance(2) * (other - one) / 2 + blur * (chance(2) + 1j * chance(2))
    )
    moments /= np.maximum(np.abs(moments), 1.0)
    lengths = (
        np.abs(
            [
                np.vecdot(powers, np.exp(1j * np.radians(angle_deg))) + scattered * moment
                for angle_deg, moment in zip(angles_deg, moments.T, strict=True)
            ]
        )
        / total
    )
    spreads_deg = np.degrees(
        np.sqrt(2 * np.log(1 / lengths.clip(_LEAST_MOMENT, 1)))
    )  # TR 38.901, annex A

    def summary(draws: FloatArray) -> tuple[float, float]:
        return float(draws[0]), float(np.sqrt(np.mean((draws - draws[0]) ** 2)))

    others = np.maximum(total - strongest, 1e-12 * total)
    return WholeChannel(
        *summary(10 * np.log10(total)),
        *summary(mean_ns),
        *summary(np.sqrt(np.maximum(squares + np.maximum(spread, 0.0), 0.0) / total)),
        *(summary(10 * np.log10(strongest / others)) if has_k else (None, None)),
        *summary(spreads_deg[0]),
        *summary(spreads_deg[1]),
        diffuse_fraction=float(scattered[0] / total[0]),
    )


class _Diffuse:
    """What the paths leave above the noise: `powers` at `delays_ns`, which add up to its total."""

    def __init__(self, part: ChannelFit, covariance: Covariance, noise: float) -> None:
        self._part, self._noise, band = part, noise, part.array.band
        self._profiles = covariance.powers * np.float32(covariance.unit / noise)
        profile, points = self._profiles.mean(axis=0, dtype=np.float64), len(part.array)
        # A delay counts if it, or the mean of those around it, stands out from the noise.
        span = min(8 * OVERSAMPLING + 1, len(profile))
        around = np.convolve(np.pad(profile, span // 2, "wrap"), np.ones(span) / span, "valid")[
            : len(profile)
        ]
        is_loud = profile > power_ratio(points, len(profile))
        is_loud |= (
            around
            > power_ratio(points * span / OVERSAMPLING / 1.5, len(profile))
            * power_ratio(points) ** 0.25
        )
        unit = noise / len(profile)
        self.powers = np.maximum(profile - 1, 0.0) * is_loud * unit
        # Neighbouring bins are alike, and so are near points.
        scatter = np.sqrt(2 * OVERSAMPLING / independent_points(part.array, _CLUSTER_RAD))
        self.errors = (self.powers * scatter + unit * np.sqrt(2 * OVERSAMPLING / points)) * is_loud
        self.noise_errors = unit * is_loud / np.sqrt(points)

        aperture = part.channel.aperture
        # The array's depth and the window widen the profile.
        self.smear_ns2 = 1e18 * (
            np.mean(aperture.spreads_m**2) / SPEED_OF_LIGHT_M_S**2 + band.resolution_s**2 / 4
        )
        delays_s = band.profile_delays_s(OVERSAMPLING)
        if band.wrap_s:  # so power near zero spills into the far end, up to where that is quietest
            reach = int((aperture.radius_m / band.resolution_m + 4) * OVERSAMPLING)
            early = int(around[::-1][: min(reach, len(profile) // 2)].argmin())
            delays_s = delays_s - band.wrap_s * (np.arange(len(profile)) >= len(profile) - early)
        self.delays_ns = 1e9 * delays_s

    def moments(
        self, powers: FloatArray, directions: FloatArray
    ) -> tuple[ComplexArray, ComplexArray, float]:
        """The means of exp(j × azimuth) and exp(j × elevation), from two first guesses; and a blur.

        The power at a point is the sum of each direction's profile, shifted by its lead there.
        Richardson and Lucy's iteration undoes that sum. What the array cannot tell stays as it was
        guessed: even all round, or gathered round the paths.
        """
        part = self._part
        grid = TrackGrid(part.channel, part.array.positions_m, voxels_per_cell=1.5)
        towards, leads, counts = (
            grid.directions,
            grid.leads(grid.directions),
            grid.counts[:, None].astype(np.float32),
        )
        seen = grid.coarse(grid.in_voxels(self._profiles))
        start = grid.coarse((self.powers * len(self.powers) / self._noise)[None])
        is_resolved = self.powers.sum() > _LEAST_RESOLVED_SHARE * powers.sum()

        def resolved(guess: FloatArray) -> FloatArray:
            field = (guess[:, None] / guess.sum() * start).astype(np.float32)
            for _ in range(_ITERATIONS * is_resolved):
                expected = 1 + _blurred(shifted_sums(field, -leads.T))
                field *= shifted_sums(_blurred(seen / expected), leads) / counts.sum()
            return field.sum(axis=1, dtype=np.float64) + 1e-300

        even = resolved(np.ones(len(towards)))
        if not len(powers):
            powers, directions = (even / even.max()) ** 8, towards
        width_rad = max(_CLUSTER_RAD, grid.step_rad / 2)
        near = np.exp((towards @ directions.T - 1) / width_rad**2) @ np.sqrt(powers)
        gathered = resolved(near + 0.02 * near.mean())
        turns = np.c_[
            -1j * tangent_axes(towards)[:, 0, :2] @ [1, 1j], np.exp(1j * np.arcsin(towards[:, 2]))
        ]
        return even @ turns / even.sum(), gathered @ turns / gathered.sum(), grid.step_rad / 8


def _blurred(profiles: np.ndarray) -> np.ndarray:
    """By about a pulse's width, which is no spread of direction."""
    for _ in range(OVERSAMPLING):
        profiles = (2 * profiles + np.roll(profiles, 1, axis=1) + np.roll(profiles, -1, axis=1)) / 4
    return profiles
