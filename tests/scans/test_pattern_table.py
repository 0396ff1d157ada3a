"""Pattern files, however they are saved."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scans.errors import ToricscanError
from scans.pattern_csv import MAX_PATTERN_ROWS
from scans.pattern_table import read_pattern_table
from scans.probe import load_pattern

HEADER = "azimuth_deg,elevation_deg,gain_db,phase_deg\n"
CLEAN = HEADER + "0,-30,0,0\n0,30,-20,90\n90,-30,-inf,\n90,30,0,180\n"


def read(text, folder, encoding="utf-8"):
    (folder / "horn.csv").write_bytes(text.encode(encoding))
    return read_pattern_table(folder / "horn.csv")


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "Horn 7\n\n# " + CLEAN + "\n,,,\nMeasured in May\n",
        CLEAN + CLEAN,
        CLEAN.replace(HEADER, HEADER + "[deg],°,dB,deg\n"),
        CLEAN.replace(HEADER, "Az (°), Elevation [deg], Gain (dBi), PHASE_DEG\n"),
        CLEAN.replace("-inf,", "−∞,NaN").replace(",", "  "),
    ],
)
def test_gains_are_field_amplitudes_by_elevation_and_azimuth(text, tmp_path):
    table = read(text, tmp_path)
    np.testing.assert_allclose(table.gain, [[[1, 0], [0.1j, -1]]], atol=1e-12)
    assert (table.azimuths_deg.tolist(), table.elevations_deg.tolist()) == ([0, 90], [-30, 30])
    assert (table.frequencies_hz, table.name) == (None, "horn.csv")


@given(
    seed=st.integers(0, 2**32),
    marks=st.sampled_from([",.", ";,", "\t,", " ."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    start_deg=st.sampled_from([0, -180]),
    lone_poles=st.booleans(),
    has_phase=st.booleans(),
    has_band=st.booleans(),
)
def test_any_saved_form_reads_alike(
    seed, marks, encoding, start_deg, lone_poles, has_phase, has_band, tmp_path_factory
):
    random = np.random.default_rng(seed)
    azimuths = np.union1d([0, 180], random.integers(0, 3600, 4) / 10)
    elevations = np.union1d([-90, 90], random.integers(-800, 800, 3) / 10)
    band_ghz = [58.5, 61.25] if has_band else [0]
    shape = len(band_ghz), len(elevations), len(azimuths)
    gain_db, phase_deg = random.normal(0, 9, shape), has_phase * random.normal(0, 99, shape)
    for values in (gain_db, phase_deg):
        values[:, [0, -1]] = values[:, [0, -1], :1]
    rows = []
    for f, e, a in itertools.product(*map(range, shape)):
        azimuth = (azimuths[a] - start_deg) % 360 + start_deg
        listed = [azimuth, azimuth + 360] if azimuth == start_deg else [azimuth]
        if lone_poles and abs(elevations[e]) == 90:
            listed = [] if a else [7.77]
        rest = elevations[e], gain_db[f, e, a], phase_deg[f, e, a], band_ghz[f]
        rows += [[str(value).replace(".", marks[1]) for value in (at, *rest)] for at in listed]
    names = ["Azimuth_deg", "ELEVATION_DEG", "gain_dB", "phase_deg", "frequency_GHz"]
    columns = random.permutation(np.flatnonzero([1, 1, 1, has_phase, has_band]))
    cells = np.array([names, *random.permutation(rows)])[:, columns]
    table = read("\r\n".join(map(marks[0].join, cells)), tmp_path_factory.mktemp("p"), encoding)
    np.testing.assert_allclose(table.azimuths_deg, azimuths)
    np.testing.assert_allclose(table.elevations_deg, elevations)
    np.testing.assert_allclose(
        table.gain, 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    )
    np.testing.assert_equal(table.frequencies_hz, [58.5e9, 61.25e9] if has_band else None)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "no column headed azimuth_deg"),
        (HEADER, "no gains"),
        (CLEAN.replace("gain_db", "gain"), "no column headed gain_db;"),
        (CLEAN.replace("phase_deg", "phase_rad"), "head it phase_deg"),
        (CLEAN.replace("phase_deg", "gain_dbi"), "two columns for gain_db"),
        (CLEAN.replace("0,30,-20,90\n", ""), "no row for azimuth 0°, elevation 30°"),
        (CLEAN + "0,30,-21,90", "lines 3 and 6 contradict"),
        (CLEAN + "360,-30,-6,0", "lines 2 and 6 contradict"),
        (HEADER + "0,0,1,0\n10,0,1,0", "single cut, at one elevation"),
        (HEADER + "0,0,1,0\n0,10,1,0\n0,90,1,0", "single cut, at one azimuth"),
        (CLEAN.replace("-20", "NaN"), "line 3: gain_db is 'NaN'"),
        (CLEAN.replace("90,30", "#DIV/0!,30"), "line 5: azimuth_deg is '#DIV"),
        (CLEAN.replace("-20", "inf"), "line 3: gain_db is inf, outside"),
        (CLEAN.replace("-20,90", "-20"), "line 3: phase_deg is missing"),
        (CLEAN.replace("-20", "-20,5"), "line 3: there are more cells"),
        (CLEAN.replace("90,30", "90,120"), "line 5: elevation_deg is 120"),
        pytest.param(HEADER + "\n" * 2 * MAX_PATTERN_ROWS, "past the limit", id="long"),
        pytest.param(
            HEADER + "".join(f"{n / 999},{n / 9999},0,0\n" for n in range(99_999)),
            "hole in its grid",
            id="scattered",
        ),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(text, said, tmp_path):
    with pytest.raises(ToricscanError, match=said):
        read(text, tmp_path)


def test_a_name_is_known_in_any_case_and_a_misspelt_one_is_suggested():
    assert load_pattern("WaveGuide") == "waveguide"
    with pytest.raises(ToricscanError, match=r"did you mean cardioid.*omni, dipole"):
        load_pattern("cardiod")
