"""Sweeps straight from the formulas, sharing no code with the product."""

from typing import NamedTuple

import numpy as np

C = 299_792_458.0
BAND_60_GHZ = 58e9 + 20e6 * np.arange(200)


class Wave(NamedTuple):
    azimuth_deg: float
    elevation_deg: float
    delay_ns: float
    amplitude: complex = 1.0
    distance_m: float | None = None

    @property
    def direction(self):
        azimuth, elevation = np.radians([self.azimuth_deg, self.elevation_deg])
        level = np.cos(elevation)
        return np.array([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])

    @property
    def tangents(self):
        across = Wave(self.azimuth_deg + 90, 0, 0).direction
        return np.array([across, np.cross(self.direction, across)])


def torus(points, major_m=0.25, minor_m=0.125):
    angles = 2 * np.pi * np.arange(points) / points
    phi, theta = np.meshgrid(angles, angles, indexing="ij")
    radius = major_m + minor_m * np.sin(theta)
    grid = [radius * np.cos(phi), radius * np.sin(phi), -minor_m * np.cos(theta)]
    return np.stack(grid, axis=-1).reshape(-1, 3)


def sweeps_of(waves, positions_m, frequencies_hz=BAND_60_GHZ, noise_db=None, seed=0):
    """a (D/d) exp(-j2πf(τ + (d - D)/c)) summed over waves, plus noise of the given power."""
    total = np.zeros((len(positions_m), len(frequencies_hz)), complex)
    for wave in waves:
        distance = C * wave.delay_ns * 1e-9 if wave.distance_m is None else wave.distance_m
        if np.isinf(distance):
            extra, gain = -positions_m @ wave.direction, np.ones(len(positions_m))
        else:
            d = np.sign(distance) * np.linalg.norm(distance * wave.direction - positions_m, axis=1)
            extra, gain = d - distance, distance / d
        phase = np.outer(wave.delay_ns * 1e-9 + extra / C, frequencies_hz)
        total += wave.amplitude * gain[:, None] * np.exp(-2j * np.pi * phase)
    if noise_db is not None:
        noise = np.random.default_rng(seed).normal(size=(*total.shape, 2)) @ [1, 1j]
        total += noise * 10 ** (noise_db / 20) / np.sqrt(2)
    return total.astype(np.complex64)


def separation_deg(path, wave):
    chord = np.linalg.norm(Wave(path.azimuth_deg, path.elevation_deg, 0).direction - wave.direction)
    return np.degrees(2 * np.arcsin(chord / 2))


def match(paths, waves, within_deg=0.1, within_ns=0.02):
    """The path found for each wave (None for a miss), and the paths left over: the ghosts."""
    ghosts, found = list(paths), []
    for wave in waves:
        near = [
            path
            for path in ghosts
            if separation_deg(path, wave) <= within_deg
            and abs(path.delay_ns - wave.delay_ns) <= within_ns
        ]
        found.append(near[0] if near else None)
        if near:
            ghosts.remove(near[0])
    return found, ghosts


def random_scene(seed, count=10, span_db=30):
    """Paths anywhere on the sphere, one at a pole or next to it, from 0.7–1 × cτ away."""
    random = np.random.default_rng(seed)
    levels_db = np.r_[0, -span_db, random.uniform(-span_db, 0, count)][:count]
    elevations_deg = np.degrees(np.arcsin(random.uniform(-1, 1, count)))
    elevations_deg[random.integers(count)] = random.choice([90, -90, 89.9, -89.5])
    delays_ns = random.uniform(6, 45, count)
    return [
        Wave(
            random.uniform(0, 360),
            elevation_deg,
            delay_ns,
            10 ** (level_db / 20) * np.exp(2j * np.pi * random.random()),
            C * delay_ns * 1e-9 * random.uniform(0.7, 1),
        )
        for level_db, elevation_deg, delay_ns in zip(
            levels_db, elevations_deg, delays_ns, strict=True
        )
    ]


def cramer_rao(wave, positions_m, frequencies_hz, noise_db):
    """The bound on (across, upward) in degrees of arc and on delay in ns, by finite differences."""
    across, upward = wave.tangents

    def model(across_deg, upward_deg, later_ns, curvature_per_m, gain, phase_rad):
        direction = wave.direction + np.radians(across_deg * across + upward_deg * upward)
        distance = 1 / (1 / wave.distance_m + curvature_per_m)
        d = np.linalg.norm(distance * direction / np.linalg.norm(direction) - positions_m, axis=1)
        cycles = np.outer((d - distance) / C + later_ns * 1e-9, frequencies_hz)
        return np.exp(gain + 1j * phase_rad - 2j * np.pi * cycles) * (distance / d)[:, None]

    slopes = np.array([(model(*step) - model(*-step)).ravel() / 2e-6 for step in 1e-6 * np.eye(6)])
    fisher = 2 * abs(wave.amplitude) ** 2 / 10 ** (noise_db / 10) * (slopes.conj() @ slopes.T).real
    return np.sqrt(np.diag(np.linalg.inv(fisher)))[:3]


def errors_of(path, wave):
    """In the terms of `cramer_rao`; with the standard errors that the path reports for them."""
    offset = np.degrees(Wave(path.azimuth_deg, path.elevation_deg, 0).direction - wave.direction)
    errors = wave.tangents @ offset
    level = np.cos(np.radians(path.elevation_deg))
    reported = [path.azimuth_std_deg * level, path.elevation_std_deg, path.delay_std_ns]
    return np.array([*errors, path.delay_ns - wave.delay_ns]), np.array(reported)
