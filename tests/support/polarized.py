"""One scene as two polarizations see it."""

import numpy as np

from support.flawed import ten_paths


def two_polarizations(seed):
    """Five paths with ratios from -4 to 18 dB, and a sixth that is in the second list alone."""
    random = np.random.default_rng([seed, 5])
    levels_db = np.array([0, -3, -7, -10, -14, -12])
    ratios_db = np.append(random.permutation([18, 12, 8, 3, -4]), 0)
    first, second = (
        [
            wave._replace(amplitude=10 ** (level_db / 20) * np.exp(2j * np.pi * random.random()))
            for wave, level_db in zip(ten_paths(seed, 6), own_db, strict=True)
        ]
        for own_db in (levels_db, levels_db - ratios_db)
    )
    return first[:5], second


def power_db(waves):
    return 20 * np.log10(np.abs([wave.amplitude for wave in waves]))
