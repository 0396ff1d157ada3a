"""Cable drift against time, from the sweeps of a reference point that was revisited."""

from dataclasses import dataclass

import numpy as np

from scans.conventions import BoolArray, ComplexArray, FloatArray, SweepArray
from scans.slips import STANDING_STILL, stored_slips
from scans.storage.reader import References, Scan

_NOISIEST_PHASE_RAD = 0.25  # a reference worse than this would add more error than it removes
_LEAST_COHERENT_SHARE = 0.25  # of the median reference's amplitude
_SIGNIFICANT_SIGMAS = 2.0


@dataclass(frozen=True, eq=False)
class Drift:
    """How the response has changed since the first reference, at each reference's Unix time.

    Phase and gain are those at `center_hz`. `delay_ps` is the slope of phase across the band.
    Gain and delay are zero throughout where they cannot be told from noise.
    """

    time_s: FloatArray
    phase_deg: FloatArray
    gain_db: FloatArray
    delay_ps: FloatArray
    center_hz: float

    def inverse_at(self, time_s: FloatArray, frequencies_hz: FloatArray) -> SweepArray:
        """The factors that undo the drift at these times; shape (n, K), or (n, 1) if flat."""
        phase_deg, gain_db, delay_ps = (
            np.interp(time_s, self.time_s, track).astype(np.float32)[:, None]
            for track in (self.phase_deg, self.gain_db, self.delay_ps)
        )
        angle = -np.radians(phase_deg)
        if self.delay_ps.any():
            per_ps = 2e-12 * np.pi * (frequencies_hz - self.center_hz)
            angle = angle + delay_ps * per_ps.astype(np.float32)
        inverse = np.empty(angle.shape, np.complex64)
        # Single-precision cos and sin are several times quicker than a complex exp.
        inverse.real, inverse.imag = np.cos(angle), np.sin(angle)
        inverse *= 10 ** (-gain_db / 20)
        return inverse


def fit_drift(references: References, frequencies_hz: FloatArray) -> Drift | None:
    """None with fewer than two references that stand clear of the noise."""
    if len(references.time_s) < 2:
        return None
    by_time = np.argsort(references.time_s, kind="stable")
    time_s, sweeps = references.time_s[by_time], references.s21[by_time].astype(np.complex128)
    center_hz = float(frequencies_hz.mean())
    offsets_hz = frequencies_hz - center_hz
    template = sweeps[np.argsort(np.linalg.norm(sweeps, axis=1))[len(sweeps) // 2]]
    # The mean of the aligned references is a cleaner template than any one of them.
    for _ in range(2):
        gains, delays_s = _align(sweeps, template, offsets_hz)
        turns = np.exp(1j * (np.angle(gains)[:, None] - 2 * np.pi * np.outer(delays_s, offsets_hz)))
        template = (sweeps / turns).mean(axis=0)
    gains, delays_s = _align(sweeps, template, offsets_hz)
    phase_std = _phase_std(sweeps, template, gains, delays_s, offsets_hz)
    sound: BoolArray = phase_std < _NOISIEST_PHASE_RAD
    sound &= abs(gains) > _LEAST_COHERENT_SHARE * np.median(abs(gains))
    if np.count_nonzero(sound) < max(2, len(sound) / 2):
        return None
    std = float(np.median(phase_std[sound]))
    phase = np.unwrap(np.angle(gains[sound]))
    nepers = _if_significant(np.log(abs(gains[sound])), std)
    delays_s = _if_significant(delays_s[sound], std / (2 * np.pi * offsets_hz.std()))
    return Drift(
        time_s[sound],
        np.degrees(phase - phase[0]),
        nepers * 20 / np.log(10),
        delays_s * 1e12,
        center_hz,
    )


def lost_steps_warnings(scan: Scan) -> list[str]:
    """Sentences on whether the probe was where the scan says.

    They cover a jump in the references, which `fit_drift` would divide out, a probe that stood
    still, and stored times that cannot show either.
    """
    warnings, time_s = [], scan.time_s
    for slip in filter(None, stored_slips(scan)):
        later = np.flatnonzero(scan.measured & (time_s > slip.since_s))
        if len(later):
            warnings.append(
                f"The rig may have lost steps: {slip.evidence}, which drift does not explain. The "
                f"data are in doubt from point {later[time_s[later].argmin()]} on, and angles may "
                "be off by far more than their stated errors; measure again."
            )
    return warnings + _stillness_warnings(scan) + _clock_warnings(scan)


def _stillness_warnings(scan: Scan) -> list[str]:
    """The scan's own first warning, unless its point has been withdrawn or measured again."""
    return [
        f"The scan warned at point {event.point}: {event.message}"
        for event in scan.events()
        if event.message.startswith(STANDING_STILL)
        and event.point in range(scan.points_total)
        and scan.measured[event.point]
        and scan.time_s[event.point] <= event.time_s
    ][:1]


def _clock_warnings(scan: Scan) -> list[str]:
    """Earlier releases stored the computer's clock, but their references are stored in order."""
    if not (steps_s := np.diff(scan.references().time_s)).size or steps_s.min() >= 0:
        return []
    return [
        f"The computer's clock went back by over {-steps_s.min():.3g} s during this scan, so the "
        "drift correction and the check for lost steps may be wrong; measure again."
    ]


def _align(
    sweeps: ComplexArray, template: ComplexArray, offsets_hz: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    """Fit each sweep as gain × exp(-j2π offset × delay) × template, by Gauss–Newton."""
    energy = max(float(np.vdot(template, template).real), 1e-300)
    weights = abs(template) ** 2 / energy
    slopes = 2 * np.pi * (offsets_hz - weights @ offsets_hz)
    overlaps = sweeps * template.conj() / energy
    delays_s = np.zeros(len(sweeps))
    longest_step_s = 0.25 / np.ptp(offsets_hz)
    for _ in range(5):
        turned = overlaps * np.exp(2j * np.pi * np.outer(delays_s, offsets_hz))
        gains = turned.sum(axis=1)
        pull = ((turned @ slopes) * gains.conj()).imag
        stiffness = np.maximum(abs(gains) ** 2 * (weights @ slopes**2), 1e-300)
        delays_s = delays_s - np.clip(pull / stiffness, -longest_step_s, longest_step_s)
    return gains, delays_s


def _phase_std(
    sweeps: ComplexArray,
    template: ComplexArray,
    gains: ComplexArray,
    delays_s: FloatArray,
    offsets_hz: FloatArray,
) -> FloatArray:
    count, frequencies = sweeps.shape
    fitted = gains[:, None] * np.exp(-2j * np.pi * np.outer(delays_s, offsets_hz)) * template
    noise = (abs(sweeps - fitted) ** 2).sum(axis=1) * count / (count - 1)
    # The template keeps a share of each sweep's own noise, which is no signal.
    signal = np.maximum((abs(fitted) ** 2).sum(axis=1) - noise / count, 1e-9 * noise + 1e-300)
    return np.sqrt(noise * (1 + noise / (count * signal)) / (2 * frequencies * signal))


def _if_significant(track: FloatArray, std: float) -> FloatArray:
    return track - track[0] if track.std() > _SIGNIFICANT_SIGMAS * std else np.zeros_like(track)
