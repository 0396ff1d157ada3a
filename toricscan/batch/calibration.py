"""Learn a rig from scans that are rich in paths, each in turn, and store it."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from processing.results.estimate import Estimate
from processing.results.findings import RigFindings
from scans.conventions import unit_direction
from scans.errors import EstimationError, ToricscanError
from scans.probe import Facing
from scans.rig_file import read_rig_file
from scans.storage.reader import Scan
from toricscan.api.equipment import Equipment
from toricscan.api.scan_names import ScanNames, find_scans
from toricscan.presentation.output import OutputError, check_output, replacing

# A path shows the probe's error only along its own direction, and space has three.
_FEWEST_DIRECTIONS, _APART_DEG = 3, 10
_SWEEPS_COMPARED = 16


@dataclass(frozen=True, eq=False)
class RigCalibration:
    """What `calibrate` wrote to `path`, and the estimate of each scan that taught it."""

    path: Path
    rig: RigFindings
    estimates: dict[Path, Estimate]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values."""
        return {
            "path": str(self.path),
            "rig": json.loads(json.dumps(asdict(self.rig))),
            "scans": [{"scan": str(s), "paths": len(e.paths)} for s, e in self.estimates.items()],
            "warnings": list(self.warnings),
        }


def calibrate(
    scans: ScanNames,
    output: Path | str,
    *,
    probe: Path | str | None = None,
    probe_facing: Facing | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> RigCalibration:
    """Write the file that `estimate` takes as `rig`. It replaces only an earlier calibration.

    The scans must be of one rig, probe and cable, and hold paths from three directions or more
    between them. A calibration that a scan itself holds is not used.
    """
    path = Path(output)
    _check_is_free(path)
    equipment = Equipment(probe=probe, probe_facing=probe_facing)
    equipment.assumptions()
    warnings: list[str] = []
    names = list(_each_once(find_scans(scans, keep_repeats=True), warnings))
    from toricscan.api.estimating import estimate_assuming  # no refusal waits for numba

    estimates: dict[Path, Estimate] = {}
    last = None
    for done, name in enumerate(names):
        if progress:
            progress(done, len(names))
        with Scan(name) as scan:
            known = last and last.rig_calibration
            assumed = replace(equipment.assumptions(scan.header), is_real=True, calibration=known)
            try:
                found = estimate_assuming(scan, assumed)
            except EstimationError as error:
                raise EstimationError(f"{name}: {error}") from error
        if found.paths:
            estimates[name] = last = found
            warnings += [f"{name}: {warning}" for warning in found.warnings]
        else:
            warnings.append(f"{name} holds no path, so it teaches nothing and was left out.")
    if progress:
        progress(len(names), len(names))
    _check_is_rich(list(estimates.values()))
    if not (last and last.rig and last.rig_calibration):
        raise EstimationError(
            "No rig could be fitted to these points; use a scan of a whole array."
        )
    with replacing(path) as draft:
        draft.write_text(json.dumps(last.rig_calibration, allow_nan=False), encoding="ascii")
    return RigCalibration(path, last.rig, estimates, tuple(warnings))


def _check_is_free(path: Path) -> None:
    check_output(path)
    if path.is_file() and path.stat().st_size:
        try:
            read_rig_file(path)
        except ToricscanError:
            raise OutputError(
                f"{path} exists, and is not a rig calibration; give another name."
            ) from None


def _each_once(names: Sequence[Path], warnings: list[str]) -> Iterator[Path]:
    """The same sweeps, counted twice, would make the calibration seem surer than it is."""
    seen: dict[bytes, Path] = {}
    for name in names:
        with Scan(name) as scan:
            points = np.flatnonzero(scan.measured)
            points = points[:: len(points) // _SWEEPS_COMPARED + 1]
            digest = hashlib.sha256(scan.s21[points].tobytes()).digest()
        if digest in seen:
            how = "is given twice" if seen[digest] == name else f"is the same as {seen[digest]}"
            warnings.append(f"{name} {how}, and was used once.")
        else:
            seen[digest] = name
            yield name


def _check_is_rich(estimates: Sequence[Estimate]) -> None:
    cure = "scan a room or a few reflectors, for about ten paths from all round"
    if not estimates:
        raise EstimationError(f"No path is found, so there is nothing to learn a rig from; {cure}.")
    apart = np.empty((0, 3))
    for path in (path for found in estimates for path in found.paths):
        direction = unit_direction(path.azimuth_deg, path.elevation_deg)
        if (apart @ direction < np.cos(np.radians(_APART_DEG))).all():
            apart = np.vstack([apart, direction])
    if len(apart) < _FEWEST_DIRECTIONS:
        raise EstimationError(
            f"Paths come from only {len(apart)} direction{'s' * (len(apart) > 1)}, and one or two "
            f"cannot tell a rig's errors from their own; {cure}."
        )
