"""A result, wherever it comes from, and the S21 that it predicts."""

import json
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import ArrayLike

from processing.results.estimate import Estimate
from processing.results.plain import estimate_from_json
from processing.results.prediction import checked_frequencies_hz, checked_positions_m
from scans.conventions import FloatArray, SweepArray
from scans.errors import ToricscanError
from scans.plan import MAX_FREQUENCIES
from scans.storage.reader import Scan
from scans.text import read_text

ResultSource = Estimate | Scan | Path | str

_MAX_RESULT_BYTES = 100_000_000
_FREQUENCIES_WITH_NO_STEP = 201


def load_result(result: ResultSource) -> Estimate:
    """The estimate in a file that `estimate --json` printed. A scan is estimated afresh."""
    if isinstance(result, Estimate):
        return result
    if isinstance(result, Scan) or is_scan(result):
        from toricscan.api.estimating import estimate  # a stored result need not wait for numba

        return estimate(result)
    path, cure = Path(result), "give a scan, or the output of `toricscan estimate SCAN --json`"
    try:
        plain = json.loads(read_text(path, _MAX_RESULT_BYTES))
    except (RecursionError, ValueError):
        raise ToricscanError(f"{path} is neither a scan nor whole JSON; {cure}.") from None
    if isinstance(plain, list) and len(plain) > 1:
        raise ToricscanError(f"{path} holds a list, as for a campaign; {cure} for one scan.")
    try:
        found = estimate_from_json(plain[0] if isinstance(plain, list) else plain)
        if found.band_hz and not 0 < found.band_hz[0] < found.band_hz[1]:
            raise ValueError("its band is empty")
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ToricscanError(f"{path} is not a result ({problem}); {cure}.") from None
    return found


def is_scan(source: ResultSource) -> bool:
    return isinstance(source, Path | str) and Path(source).is_file() and h5py.is_hdf5(source)


def predict(
    result: ResultSource,
    positions_m: ArrayLike,
    frequencies_hz: ArrayLike,
    *,
    as_measured: bool = False,
) -> SweepArray:
    """S21 of shape (N, K), for positions (N, 3) and frequencies (K).

    It is what an isotropic probe would receive there; or, `as_measured`, what the scan's own probe
    would, if its own flawed rig sent it there. That needs a scan, or what `estimate` returned.
    """
    places_m, band_hz = checked_positions_m(positions_m), checked_frequencies_hz(frequencies_hz)
    if as_measured:
        from processing.likelihood.subtraction import replayed  # only this needs numba

        return replayed(load_result(result), places_m, band_hz)
    return load_result(result).predict(places_m, band_hz)


def own_frequencies_hz(band_hz: tuple[float, float], wrap_ns: float | None) -> FloatArray:
    """An even sweep of a result's band, with its step if it had one."""
    steps = round((band_hz[1] - band_hz[0]) * (wrap_ns or 0) * 1e-9)
    count = steps + 1 if 0 < steps < MAX_FREQUENCIES else _FREQUENCIES_WITH_NO_STEP
    return np.linspace(*band_hz, count)
