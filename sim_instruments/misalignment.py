"""Where a badly set-up rig really puts the probe.

No flaw shifts or turns the whole array, since that would only move the truth: the table's axis
stays z, the azimuth's error has no mean, and the gantry's strain is symmetric.
"""

import numpy as np

from scans.conventions import FloatArray


class MisalignedTable:
    """Each offset, and each lean or scale error at the end of the travel, is within `error_m`."""

    def __init__(
        self, planned_m: FloatArray, error_m: float, has_arm: bool, random: np.random.Generator
    ) -> None:
        radii_m = np.hypot(planned_m[:, 0], planned_m[:, 1])
        self._middle_m = (radii_m.max() + radii_m.min()) / 2
        reach_m = max(np.ptp(radii_m), np.ptp(planned_m[:, 2])) / 2
        # A stage that hardly moves still leans by no more than a badly mounted one.
        slope = error_m / max(reach_m, 10 * error_m)
        self._offset_m = np.array([*random.uniform(-error_m, error_m, 2), 0.0])
        stretch_out, stretch_up, droop, lean, roll = random.uniform(-slope, slope, 5)
        if has_arm:  # one rigid arm: too long or short, and its zero is off
            stretch_up, lean = stretch_out, -droop
        # Each stage's true travel for a metre commanded, as (outwards, sideways, upwards).
        self._stages = np.array(
            [
                (1 + stretch_out) * np.array([np.cos(droop), 0, np.sin(droop)]),
                (1 + stretch_up)
                * np.array(
                    [np.sin(lean) * np.cos(roll), np.sin(roll), np.cos(lean) * np.cos(roll)]
                ),
            ]
        )
        # An encoder that is off centre errs once a turn, and one that is tilted errs twice.
        self._encoder_rad = random.uniform(0, error_m / 2, 2) / radii_m.max()
        self._encoder_phases = random.uniform(0, 2 * np.pi, 2)

    def true_positions_m(self, commanded_m: FloatArray) -> FloatArray:
        x, y, z = commanded_m.T
        travel_m = np.column_stack([np.hypot(x, y) - self._middle_m, z])
        outwards, sideways, upwards = (self._offset_m + travel_m @ self._stages).T
        turn = np.arctan2(y, x)
        turn += np.sin(np.outer(turn, [1, 2]) + self._encoder_phases) @ self._encoder_rad
        level = (self._middle_m + outwards + 1j * sideways) * np.exp(1j * turn)
        return np.column_stack([level.real, level.imag, upwards])


class MisalignedGantry:
    """Two axes are up to `skew` radians out of square, and the beams sag by `sag_m` in all."""

    def __init__(
        self, planned_m: FloatArray, skew: float, sag_m: float, random: np.random.Generator
    ) -> None:
        upper = np.triu(random.uniform(-skew / 2, skew / 2, (3, 3)))
        self._strain = upper + np.triu(upper, 1).T
        share = random.uniform(0.25, 0.75)
        half_spans_m = np.maximum(abs(planned_m[:, :2]).max(axis=0), 1e-3)
        self._bends = sag_m * np.array([share, 1 - share]) / half_spans_m**2
        self._mean_squares_m2 = (planned_m[:, :2] ** 2).mean(axis=0)

    def true_positions_m(self, commanded_m: FloatArray) -> FloatArray:
        true_m = commanded_m + commanded_m @ self._strain
        true_m[:, 2] += (commanded_m[:, :2] ** 2 - self._mean_squares_m2) @ self._bends
        return true_m
