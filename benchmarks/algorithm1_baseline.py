"""Algorithm 1 of doi:10.1109/TWC.2024.3377539 in plain NumPy and SciPy, beside toricscan's.

    python benchmarks/algorithm1_baseline.py [SCAN]

Both run on the paper's Fig. 9 at full size, with M = 300 and three paths. SCAN is that scan, as
simulated from the example paper-60ghz; without it, one is made in 0.9 GB of temporary space.
The baseline holds the scan in memory, and shares its filters by symmetry as the paper does. It
refines each path with `least_squares` on a sample of the points, since one subtracted at its
place on the grid would not go away. Times leave out imports.
"""

import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from scipy.optimize import least_squares
from scipy.special import jv

import toricscan

C = 299_792_458.0
R, RHO, P, M, PATHS = 0.25, 0.125, 720, 300, 3
MODES = np.arange(-M // 2, M // 2)
SAMPLE_POINTS = 2000


def inverse_filter(radius: float, f: np.ndarray) -> np.ndarray:
    """Eq. (16)."""
    m = np.arange(M // 2 + 1)[:, None]
    j = jv(np.arange(-1, M // 2 + 2)[:, None], 2 * np.pi * f * radius / C)
    return (2 / (1j**m * (j[1:-1] - 0.5j * (j[:-2] - j[2:]))))[abs(MODES)]


def ring_modes(ring: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Eqs. (13) and (15)."""
    return np.fft.ifft(ring, axis=0)[MODES % P] * w


def diagram(modes: np.ndarray) -> np.ndarray:
    """Eq. (19)."""
    return abs(np.fft.ifft(np.fft.fft(modes, axis=0), axis=1)) / M


def peak(image: np.ndarray, f: np.ndarray) -> tuple[float, float]:
    row, column = np.unravel_index(image.argmax(), image.shape)
    return 2 * np.pi * row / M, column / (len(f) * (f[1] - f[0]))


def wave(path: np.ndarray, positions: np.ndarray, f: np.ndarray) -> np.ndarray:
    """Of φ, θ, τ in ns and the source's distance."""
    phi, theta, tau_ns, distance = path
    towards = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), -np.cos(theta)]
    d = np.linalg.norm(distance * np.array(towards) - positions, axis=-1, keepdims=True)
    return distance / d * np.exp(-2j * np.pi * f * (tau_ns * 1e-9 + (d - distance) / C))


def refined(
    start: np.ndarray, h: np.ndarray, positions: np.ndarray, f: np.ndarray
) -> tuple[np.ndarray, complex]:
    """From the best point of a grid finer than the beam, which the diagrams' is not."""

    def fit(path: np.ndarray, count: int | None = None) -> tuple[np.ndarray, complex]:
        model = wave(path, positions[:count], f)
        amplitude = np.vdot(model, h[:count]) / np.vdot(model, model)
        return (h[:count] - amplitude * model).ravel().view(float), amplitude

    steps = np.radians(np.arange(-3, 3.1, 0.3))
    grid = [start + np.array([a, b, 0, 0]) for a in steps for b in steps]
    best = max(grid, key=lambda path: abs(fit(path, 100)[1]))
    path = least_squares(lambda path: fit(path)[0], best, x_scale=[1e-3, 1e-3, 0.1, 1]).x
    return path, fit(path)[1]


def algorithm_1(scan: Path) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each path, and the two diagrams that gave it."""
    with h5py.File(scan) as file:
        f, h = file["frequencies_hz"][:], file["s21"][:].reshape(P, P, -1)
        positions = file["positions_m"][:].reshape(P, P, 3)
    radii = np.round(R + RHO * np.sin(2 * np.pi * np.arange(P) / P), 12)
    filters = {radius: inverse_filter(radius, f) for radius in {*radii, RHO}}
    sample = tuple(np.random.default_rng(0).integers(P, size=(2, SAMPLE_POINTS)))
    found = []
    while True:
        azimuth = diagram(sum(ring_modes(h[:, z], filters[radii[z]]) for z in range(P)) / P)
        phi, _ = peak(azimuth, f)
        elevation = diagram(ring_modes(h[round(phi * P / (2 * np.pi)) % P], filters[RHO]))
        theta, tube_delay = peak(elevation, f)
        tau = tube_delay + R * abs(np.sin(theta)) / C  # eq. (26)
        start = np.array([phi, theta, tau * 1e9, C * tau])
        path, amplitude = refined(start, h[sample], positions[sample], f)
        found.append((path, azimuth, elevation))
        if len(found) == PATHS:
            return found
        for step in range(P):
            h[step] -= amplitude * wave(path, positions[step], f)


def compare(scan: Path) -> None:
    toricscan.estimate(scan, "phase-mode", 1, modes=M)  # loads the kernels, and warms the cache
    clocks = [(time.perf_counter(), time.process_time())]
    ours = toricscan.estimate(scan, "phase-mode", PATHS, modes=M)
    clocks.append((time.perf_counter(), time.process_time()))
    plain = algorithm_1(scan)
    clocks.append((time.perf_counter(), time.process_time()))
    our_s, plain_s = np.diff(clocks, axis=0)
    print("             wall (s)  CPU (s)")
    for name, row in (("toricscan", our_s), ("baseline", plain_s), ("ratio", plain_s / our_s)):
        print(f"{name:12} {row[0]:8.1f} {row[1]:8.1f}")
    print("\nThe baseline's paths, and how far toricscan's paths and diagrams are from them:")
    print("   φ (°)    θ (°)   τ (ns)  angle (°)  delay (ns)  diagrams (dB of the peak)")
    for (path, *images), step in zip(plain, ours.steps, strict=False):
        angles_deg, own = np.degrees(path[:2]), ours.paths[step.path]
        gap_deg = abs(angles_deg - [own.azimuth_deg, own.theta_deg]).max()
        gap = max(
            abs(image - 10 ** (theirs.power_db / 20)).max() / image.max()
            for image, theirs in zip(images, (step.azimuth, step.elevation), strict=True)
        )
        print(
            f"{angles_deg[0]:8.3f} {angles_deg[1]:8.3f} {path[2]:8.3f} {gap_deg:10.5f} "
            f"{abs(path[2] - own.delay_ns):11.5f} {20 * np.log10(gap):9.0f}"
        )


def main() -> None:
    if len(sys.argv) > 1:
        compare(Path(sys.argv[1]))
        return
    with tempfile.TemporaryDirectory() as name:
        plan, scan = Path(name, "plan.toml"), Path(name, "scan.h5")
        plan.write_text(toricscan.example_text("paper-60ghz"), encoding="utf-8")
        toricscan.simulate_scan(plan, scan)
        compare(scan)


if __name__ == "__main__":
    main()
