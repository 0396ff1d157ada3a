"""What stays fixed while waves are fitted to a scan."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from processing.data.sweeps import Sweeps
from processing.likelihood.information import parameter_slices
from processing.model.aperture import Aperture
from processing.model.band import Band
from processing.model.wave import ANGLES, CURVATURE, DELAY, Wave
from scans.conventions import FloatArray, IndexArray, SweepArray
from scans.errors import EstimationError

# Sweeps are single precision, so a scan with no noise is taken to have this share of it.
_LEAST_NOISE_SHARE = 1e-10
_POINTS_FOR_MEAN_POWER = 512
# Far past any real array, where the mistake is almost surely one of units.
_MAX_RADIUS_IN_WAVELENGTHS = 5000


@dataclass(frozen=True, eq=False)
class Setting:
    """`order` is a fixed shuffle of the points, so that any start of it is a fair sample."""

    sweeps: Sweeps
    band: Band
    aperture: Aperture
    order: IndexArray
    least_variance: float

    @classmethod
    def of(cls, sweeps: Sweeps) -> "Setting":
        band = Band(sweeps.frequencies_hz)
        aperture = Aperture(sweeps.positions_m, band.wavenumber_rad_m)
        _check_aperture(aperture, band)
        order = np.random.default_rng(0).permutation(len(sweeps))
        sample = sweeps.read(order[:_POINTS_FOR_MEAN_POWER]).astype(np.complex128)
        return cls(
            sweeps, band, aperture, order, _LEAST_NOISE_SHARE * float(np.mean(np.abs(sample) ** 2))
        )

    def positions_m(self, points: IndexArray) -> FloatArray:
        return self.sweeps.positions_m[points] - self.aperture.centre_m

    def sample(self, count: int) -> tuple[FloatArray, SweepArray]:
        """The positions and sweeps of up to `count` points."""
        points = self.order[:count]
        return self.positions_m(points), self.sweeps.read(points)

    def natural_scales(self, waves: Sequence[Wave]) -> FloatArray:
        """The information that each parameter would have in one point of a favourable array."""
        band, width_m = self.band, self.aperture.width_m
        scales = []
        for wave in waves:
            scale = np.ones(wave.parameter_count)
            scale[ANGLES] = band.wavenumber_rad_m * width_m
            scale[CURVATURE] = band.wavenumber_rad_m * width_m**2 / 2
            scale[DELAY] = band.wavenumber_rad_m * band.rms_width_hz / band.centre_hz
            scales.append(scale**2 * wave.power * len(band))
        return np.concatenate(scales)

    def curvature_prior(self, waves: Sequence[Wave]) -> tuple[FloatArray, FloatArray]:
        """Inverse variances and offsets of a prior that holds a source outside the array.

        It has a say only where the array is too small to sense the curvature.
        """
        places = parameter_slices(waves)
        weights, offsets = np.zeros((2, places[-1].stop))
        for wave, place in zip(waves, places, strict=True):
            weights[place][CURVATURE] = (2 / self.aperture.max_curvature_per_m) ** 2
            offsets[place][CURVATURE] = wave.curvature_per_m
        return weights, offsets


def _check_aperture(aperture: Aperture, band: Band) -> None:
    if aperture.dimensions < 2:
        where = "on one line" if aperture.dimensions else "in one place"
        raise EstimationError(
            f"All the points lie {where}, which cannot tell azimuth from elevation; "
            "measure points that span a plane or a volume."
        )
    wavelengths = aperture.radius_m * band.wavenumber_rad_m / (2 * np.pi)
    if not 1e-3 < wavelengths < _MAX_RADIUS_IN_WAVELENGTHS:
        raise EstimationError(
            f"The array's radius is {aperture.radius_m:g} m, or {wavelengths:.3g} wavelengths at "
            f"{band.centre_hz:g} Hz, outside the limits of 0.001 to {_MAX_RADIUS_IN_WAVELENGTHS}; "
            "check that positions are in metres and frequencies in hertz."
        )
