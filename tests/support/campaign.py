"""Small scans of one known path each."""

from scans.storage.creation import write_scan
from scans.storage.header import ScanHeader
from support.waves import BAND_60_GHZ, Wave, match, sweeps_of, torus

HEADER = ScanHeader(torus(12, 0.02, 0.01), BAND_60_GHZ[:64], "imported")


def wave_of(number):
    return Wave(40.0 + 25 * number, -10.0 + 5 * number, 12.0 + number)


def sweeps_for(number):
    return sweeps_of([wave_of(number)], HEADER.positions_m, HEADER.frequencies_hz, -30, number)


def make_scans(folder, count):
    paths = [folder / f"room {number}.h5" for number in range(count)]
    for number, path in enumerate(paths):
        write_scan(path, HEADER, [sweeps_for(number)])
    return paths


def finds_only(outcome, number):
    found, ghosts = match(outcome.estimate.paths, [wave_of(number)])
    return all(found) and not ghosts


def statuses(outcomes):
    return [outcome.status for outcome in outcomes]
