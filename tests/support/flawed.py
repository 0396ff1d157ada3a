"""Scans of bent rigs with real antennas in a reverberant room, sharing no code with the product.

Where it can, each flaw has another form than the estimator's: sinusoids for its polynomials, and
sums where it has logarithms.
"""

from dataclasses import dataclass

import numpy as np

from support.waves import BAND_60_GHZ, C, Wave, sweeps_of


@dataclass(frozen=True)
class Flaws:
    set_up_mm: float = 0.0
    gantry_mm_m: float = 0.0
    cable_deg: float = 0.0
    probe_db: float = 0.0
    antenna_db: float = 0.0
    diffuse_db: float | None = None


EVERYDAY = Flaws(set_up_mm=1, cable_deg=25, probe_db=1.5, antenna_db=1, diffuse_db=-2)
ONSET_NS, DECAY_NS = 12.0, 10.0


def ten_paths(seed, count=10):
    """Evenly over 25 dB, within 60° of the horizon."""
    random = np.random.default_rng([seed, 1])
    delays_ns = random.uniform(12, 45, count)
    return [
        Wave(
            random.uniform(0, 360),
            random.uniform(-60, 60),
            delay_ns,
            10 ** (level_db / 20) * np.exp(2j * np.pi * random.random()),
            C * delay_ns * 1e-9 * random.uniform(0.7, 1),
        )
        for level_db, delay_ns in zip(np.linspace(0, -25, count), delays_ns, strict=True)
    ]


def waveguide(azimuth_rad, elevation_rad):
    """Its gain, with a phase centre 2 mm behind the point that is stepped."""
    ahead = np.cos(azimuth_rad) * np.cos(elevation_rad)
    return (0.15 + 1.85 * ((1 + ahead) / 2) ** 2) * np.exp(-2.5j * ahead)


def write_waveguide(folder):
    azimuth_deg, elevation_deg = (grid.ravel() for grid in np.mgrid[-180:180:5, -90:91:5])
    gain = waveguide(np.radians(azimuth_deg), np.radians(elevation_deg))
    rows = np.c_[azimuth_deg, elevation_deg, 20 * np.log10(abs(gain)), np.angle(gain, deg=True)]
    header = "azimuth_deg,elevation_deg,gain_db,phase_deg"
    np.savetxt(folder / "waveguide.csv", rows, "%.4f", ",", header=header, comments="")
    return folder / "waveguide.csv"


class BentRig:
    def __init__(self, flaws, seed, positions_m, frequencies_hz=BAND_60_GHZ):
        self.flaws, self.positions_m, self.frequencies_hz = flaws, positions_m, frequencies_hz
        random = np.random.default_rng([seed, 2])
        x, y, z = positions_m.T
        radius_m = np.hypot(x, y)
        self.table_rad = phi = np.round(np.arctan2(y, x), 9) % (2 * np.pi)
        across, up = (2 * (part - part.mean()) / np.ptp(part) for part in (radius_m, z))

        e = self.errors_m = random.uniform(-1e-3, 1e-3, 11) * flaws.set_up_mm
        harmonics = np.array([np.cos(phi), np.sin(phi), np.cos(2 * phi), np.sin(2 * phi)])
        turned = np.exp(1j * (phi + e[7:] @ harmonics / radius_m.max()))
        level = (radius_m + e[0] + e[1] * across + e[2] * up + 1j * (e[3] + e[4] * up)) * turned
        true_m = np.stack([level.real, level.imag, z + e[5] * up + e[6] * across], axis=1)
        strain = np.triu(random.uniform(-1e-3, 1e-3, (3, 3))) * flaws.gantry_mm_m
        sag = random.uniform(-1e-3, 1e-3, (3, 3)) * flaws.gantry_mm_m
        squares_m2 = positions_m**2 - np.mean(positions_m**2, axis=0)
        self.true_m = true_m + positions_m @ (strain + np.triu(strain, 1).T) + squares_m2 @ sag

        flex = _smooth(random, phi / (2 * np.pi), 2.5) + random.normal(0, 0.4, 2) @ [across, up]
        flex_rad = np.radians(flaws.cable_deg) * (flex - flex.mean()) / flex.std()
        self.cable_s = flex_rad / (2 * np.pi * frequencies_hz.mean())

        self._probe = random.normal(size=(4, 2, 2)) @ [1, 1j]
        self._probe *= flaws.probe_db / 8.686 / np.sqrt(np.sum(self._probe.real**2) / 2)

        place = (frequencies_hz - frequencies_hz.min()) / np.ptp(frequencies_hz)
        ripple = _smooth(random, place, 3) + 1j * _smooth(random, place, 3)
        ripple -= np.polyval(np.polyfit(place, ripple, 1), place)
        self.response = np.exp(ripple * flaws.antenna_db / 8.686 / ripple.real.std())

    def scan(self, waves, seed=0, noise_db=-20, pattern=None, blocked=0):
        """`pattern` turns with the table. The first `blocked` waves lose 15 dB at a third of it."""
        random, total = np.random.default_rng([seed, 3]), 0
        for number, wave in enumerate(waves):
            x, y, z = (wave.distance_m * wave.direction - self.true_m).T
            angles_rad = np.arctan2(y, x) - self.table_rad, np.arctan2(z, np.hypot(x, y))
            gain = (pattern or self._omni)(*angles_rad)
            if number < blocked:
                along_m = self.positions_m @ random.normal(size=3)
                gain = gain * np.where(along_m < np.quantile(along_m, 1 / 3), 10 ** (-15 / 20), 1)
            total = total + gain[:, None] * sweeps_of([wave], self.true_m, self.frequencies_hz)
        cable = np.exp(-2j * np.pi * np.outer(self.cable_s, self.frequencies_hz))
        total = total * cable * self.response
        if self.flaws.diffuse_db is not None:
            total += reverberation(self.true_m, self.frequencies_hz, self.flaws.diffuse_db, seed)
        noise = sweeps_of([], self.positions_m, self.frequencies_hz, noise_db, seed)
        return (total + noise).astype(np.complex64)

    def _omni(self, azimuth_rad, elevation_rad):
        turns = np.outer(np.arange(1, 5), azimuth_rad)
        ripple = self._probe[:, 0] @ np.cos(turns) + self._probe[:, 1] @ np.sin(turns)
        return np.exp(ripple * np.cos(elevation_rad))


def reverberation(
    positions_m, frequencies_hz, power_db, seed, onset_ns=ONSET_NS, decay_ns=DECAY_NS
):
    """Plane waves from all round, each with a whole random tail of its own."""
    random, count = np.random.default_rng([seed, 4]), 1024
    directions = random.normal(size=(count, 3))
    lead_m = positions_m @ (directions / np.linalg.norm(directions, axis=1)[:, None]).T
    late_ns = np.arange(0, 7 * decay_ns, 0.5e9 / np.ptp(frequencies_hz))
    powers = np.exp(-late_ns / decay_ns)
    powers *= 10 ** (power_db / 10) / (2 * count * powers.sum())
    taps = random.normal(size=(count, len(late_ns), 2)) @ [1, 1j] * np.sqrt(powers)
    spectra = taps @ np.exp(-2e-9j * np.pi * np.outer(onset_ns + late_ns, frequencies_hz))
    first, step = (
        np.exp(2j * np.pi * f * lead_m / C).astype(np.complex64)
        for f in (frequencies_hz[0], frequencies_hz[1] - frequencies_hz[0])
    )
    columns = []
    for spectrum in spectra.T.astype(np.complex64):
        columns.append(first @ spectrum)
        first *= step
    return np.stack(columns, axis=1)


def _smooth(random, place, most_cycles):
    """Three sinusoids along a coordinate that runs from 0 to 1, of about unit power."""
    cycles, phases = random.uniform(0.5, most_cycles, 3), random.random(3)
    return 0.8 * np.cos(2 * np.pi * (np.outer(place, cycles) + phases)).sum(axis=1)
