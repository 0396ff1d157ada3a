"""Dense channels as lists of rays, their scans and their true figures; no code of the product's."""

from dataclasses import dataclass

import numpy as np

from support.waves import C, Wave, torus

GAIN_DB, NOISE_DB = -65.0, -90.0


@dataclass(frozen=True)
class Room:
    carrier_hz: float
    rays: list[Wave]

    @classmethod
    def load(cls, path):
        listed = np.load(path)
        names = ("azimuth_deg", "elevation_deg", "delay_ns", "amplitude", "distance_m")
        rays = [Wave(*row) for row in zip(*(listed[name].tolist() for name in names), strict=True)]
        return cls(float(listed["carrier_hz"]), rays)

    def band_hz(self, count=400, step_hz=10e6):
        return self.carrier_hz + step_hz * (np.arange(count) - (count - 1) / 2)

    def scan(self, side=36, count=400, rig=None, seed=0, step_hz=10e6):
        """Positions, frequencies and S21. A `BentRig` adds its errors of place, cable and band."""
        positions_m, band_hz = torus(side), self.band_hz(count, step_hz)
        true_m = positions_m if rig is None else rig.true_m
        azimuth, elevation, delay_ns, amplitude, distance_m = self._columns()
        sources_m = distance_m[:, None] * _directions(azimuth, elevation)
        d = np.linalg.norm(sources_m - true_m[:, None], axis=2)
        delays_s = 1e-9 * delay_ns + (d - distance_m) / C
        waves = amplitude * distance_m / d * np.exp(-2j * np.pi * band_hz[0] * delays_s)
        step, columns = np.exp(-2j * np.pi * step_hz * delays_s), []
        for _ in band_hz:
            columns.append(waves.sum(axis=1))
            waves *= step
        s21 = np.stack(columns, axis=1)
        if rig is not None:
            s21 *= np.exp(-2j * np.pi * np.outer(rig.cable_s, band_hz)) * rig.response
        noise = np.random.default_rng(seed).normal(size=(*s21.shape, 2)) @ [1, 1j]
        return positions_m, band_hz, (s21 + noise * 10 ** (NOISE_DB / 20) / 2**0.5).astype("c8")

    def figures(self):
        """Under the names of `whole_channel`."""
        azimuth, elevation, delay_ns, amplitude, _ = self._columns()
        power = abs(amplitude) ** 2
        mean_ns = np.average(delay_ns, weights=power)

        def spread_deg(angles_deg):
            length = abs(np.average(np.exp(1j * np.radians(angles_deg)), weights=power))
            return np.degrees(np.sqrt(-2 * np.log(length)))

        return {
            "path_gain_db": 10 * np.log10(power.sum()),
            "mean_delay_ns": mean_ns,
            "rms_delay_spread_ns": np.sqrt(np.average((delay_ns - mean_ns) ** 2, weights=power)),
            "k_factor_db": 10 * np.log10(power.max() / (power.sum() - power.max())),
            "azimuth_spread_38901_deg": spread_deg(azimuth),
            "zenith_spread_38901_deg": spread_deg(elevation),
        }

    def found_and_ghosts(self, paths):
        """The share of the true power in rays that were found, and of that given in ghosts.

        A ray is found within 0.3° and 0.05 ns. A ghost has no ray within 1.5° and 0.3 ns.
        """
        if not paths:
            return 0.0, 0.0
        azimuth, elevation, delay_ns, amplitude, _ = self._columns()
        given = np.array(
            [(p.azimuth_deg, p.elevation_deg, p.delay_ns, p.power_db) for p in paths]
        ).T
        cosines = _directions(azimuth, elevation) @ _directions(*given[:2]).T
        apart_deg, apart_ns = (
            np.degrees(np.arccos(cosines.clip(-1, 1))),
            abs(delay_ns[:, None] - given[2]),
        )
        is_found = ((apart_deg < 0.3) & (apart_ns < 0.05)).any(axis=1)
        is_ghost = ~((apart_deg < 1.5) & (apart_ns < 0.3)).any(axis=0)
        return np.average(is_found, weights=abs(amplitude) ** 2), np.average(
            is_ghost, weights=10 ** (given[3] / 10)
        )

    def _columns(self):
        return [np.array(column) for column in zip(*self.rays, strict=True)]


def figure_errors(whole, room):
    """For each figure that `whole_channel` gives: how far it is off, and its standard error."""
    errors = {}
    for name, truth in room.figures().items():
        stem, unit = name.rsplit("_", 1)
        if (value := getattr(whole, name)) is not None:
            errors[name] = value - truth, getattr(whole, f"{stem}_std_{unit}")
    return errors


def clustered_room(seed, clusters=12, rays=20, k_db=None, carrier_hz=28e9, last_ns=90.0):
    """Clusters in the manner of TR 38.901: equal rays at one delay, spread by a few degrees.

    `k_db` adds a direct path. An odd seed has near sources, and rays that spread in delay.
    """
    random, waves = np.random.default_rng([seed, 6]), []
    delays_ns = 10 + np.sort(random.exponential(last_ns / 4, clusters) % (last_ns - 12))
    levels_db = -(delays_ns - 10) * 18 / last_ns + random.normal(0, 3, clusters)
    ahead_deg, is_near = random.uniform(0, 360), seed % 2
    for delay_ns, level_db in zip(delays_ns, levels_db, strict=True):
        azimuth_deg, elevation_deg = random.normal([ahead_deg, 5], [50, 10])
        for _ in range(rays):
            across_deg, up_deg = random.laplace(0, [6, 5])
            own_ns = delay_ns + is_near * random.exponential(0.5)
            amplitude = 10 ** (level_db / 20) * np.exp(2j * np.pi * random.random())
            distance_m = C * 1e-9 * own_ns * random.uniform(0.5, 1) if is_near else 1e4
            waves.append(
                Wave(
                    azimuth_deg + across_deg, elevation_deg + up_deg, own_ns, amplitude, distance_m
                )
            )
    power = sum(abs(wave.amplitude) ** 2 for wave in waves)
    if k_db is not None:
        waves.append(Wave(ahead_deg, 8, 9, (power * 10 ** (k_db / 10)) ** 0.5 + 0j, C * 9e-9))
        power *= 1 + 10 ** (k_db / 10)
    scale = 10 ** (GAIN_DB / 20) / power**0.5
    return Room(carrier_hz, [wave._replace(amplitude=scale * wave.amplitude) for wave in waves])


def _directions(azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    level = np.cos(elevation)
    return np.c_[level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)]
