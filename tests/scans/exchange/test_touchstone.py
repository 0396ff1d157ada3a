import contextlib
import pickle
import re

import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st

from scans.exchange.errors import ExchangeError
from scans.exchange.touchstone import MAX_TOUCHSTONE_BYTES, read_touchstone, write_touchstone
from support.foreign import FREQUENCIES_HZ, random_sweeps, touchstone_text

SWEEP = random_sweeps(7)
CLEAN = touchstone_text(SWEEP)


def read(tmp_path, text, name="point.s2p", parameter="S21"):
    path = tmp_path / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_touchstone(path, parameter)


def test_instrument_files_read_to_their_reference_values(outside_data):
    folder = outside_data / "touchstone"
    row = r"\| `(\S+)` \|.*\| (\d+) pts, (\S+) to (\S+) Hz, first S21 (\S+) \|"
    references = re.findall(row, (folder / "README.md").read_text(encoding="utf-8"))
    files = {p.name for p in folder.iterdir() if p.suffix not in (".md", ".txt")}
    assert {name for name, *_ in references} == files
    for name, count, first_hz, last_hz, value in references:
        frequencies_hz, s21 = read_touchstone(folder / name)
        assert len(s21) == int(count), name
        assert frequencies_hz[[0, -1]].tolist() == [float(first_hz), float(last_hz)], name
        assert s21[0] == pytest.approx(complex(value), rel=1e-5), name


def with_decimal_commas(text):
    return text.replace(".", ",")


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("# Hz S RI R 50", "#ri r50 HZ ! any order"),
        CLEAN.replace("R 50", "R 50.0 Ohm\n# GHz S MA R 50"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", " ! note\n\n").replace(" ", "\t"),
        CLEAN.rstrip(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        with_decimal_commas(CLEAN),
        re.sub(r"(?<=\d) (?=[-\d])", ";", with_decimal_commas(CLEAN)),
        re.sub(r"(?<=\d) (?=[-\d])", ",", CLEAN),
        CLEAN.replace(" 0.3 -0.1", "\n 0.3 -0.1"),
        CLEAN + "58000000000 1.5 0.2 30 0.4\n58100000000 1.6 0.2 31 0.4\n",
        "! Port Impedance 50 0\n! Gamma 1 2 3\n" + CLEAN,
    ],
    ids=range(13),
)
def test_dialects_read_like_the_clean_file(tmp_path, text):
    frequencies_hz, s21 = read(tmp_path, text)
    assert np.array_equal(frequencies_hz, FREQUENCIES_HZ)
    assert np.array_equal(s21.astype(np.complex64), SWEEP)


def test_falling_frequencies_are_not_taken_for_noise_data(tmp_path):
    frequencies_hz, s21 = read(tmp_path, touchstone_text(SWEEP, FREQUENCIES_HZ[::-1]))
    assert np.array_equal(frequencies_hz, FREQUENCIES_HZ[::-1])
    assert np.allclose(s21, SWEEP)


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("ports", [2, 3, 4, 11])
def test_any_parameter_of_a_file_from_scikit_rf(tmp_path, ports, version):
    s = random_sweeps(7, ports, ports).astype(complex)
    network = skrf.Network(frequency=skrf.Frequency.from_f(FREQUENCIES_HZ, unit="Hz"), s=s)
    text = network.write_touchstone("n", return_string=True, version=version)
    name = f"n.s{ports}p" if version == "1.0" else "n.ts"
    assert np.allclose(read(tmp_path, text, name, "s21")[1], s[:, 1, 0])
    assert np.allclose(read(tmp_path, text, name, f"S1,{ports}")[1], s[:, 0, -1])


@pytest.mark.parametrize(
    ("keywords", "row", "s21"),
    [
        ("[Two-Port Data Order] 12_21", "1 0 2 0 3 0 4 0", 3),
        ("[two-port data order] 21_12\n[Reference]\n50\n75", "1 0 2 0 3 0 4 0", 2),
        ("[Two-Port Data Order] 21_12\n[Matrix Format] Upper", "1 0 2 0 4 0", 2),
        ("[Matrix Format] Lower\n[Begin Information]\nwords\n[End Information]", "1 0 2 0 4 0", 2),
    ],
)
def test_version_two_keywords(tmp_path, keywords, row, s21):
    head = f"[Version] 2.0\n# GHz S RI\n[Number of Ports] 2\n{keywords}"
    assert read(tmp_path, f"{head}\n[Network Data]\n1 {row}\n[End]\n", "n.ts")[1] == [s21]


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        ("", "p.s2p", "empty or truncated"),
        (CLEAN[:-30], "p.s2p", "line 9.*truncated"),
        (CLEAN[:300] + "\0" * 50, "p.s2p", "truncated"),
        (CLEAN.replace("0.3", "O.3"), "p.s2p", "line 3: 'O.3' is not a number"),
        ("# GHz S DB R 50\n" + "58 -20 -70 -70 -20\n" * 9, "p.s2p", "magnitudes only"),
        ("# GHz S DB R 50\n" + "58 -70\n" * 9, "p.s2p", "magnitudes only"),
        (CLEAN.replace("RI", "MAG"), "p.s2p", "option line"),
        (CLEAN.replace("#", "!"), "p.s2p", "no option line"),
        (CLEAN.replace(" S ", " Z "), "p.s2p", "S-parameters"),
        ("[Number of Frequencies] 8\n" + CLEAN, "p.s2p", "announces 8"),
        ("[Number of Ports] 9999999\n" + CLEAN, "p.ts", "limit"),
        (CLEAN, "p.ts", "how many ports"),
        (CLEAN, "p.s4p", "truncated or damaged"),
        ("# GHz S RI\n58 1 2\n", "p.s1p", "--parameter S11"),
        (pickle.dumps(skrf.Network()), "p.s2p", "no option line"),
    ],
    ids=range(15),
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, text, name, words):
    with pytest.raises(ExchangeError, match=f"{name}.*{words}"):
        read(tmp_path, text, name)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.s2p").open("wb") as file:
        file.truncate(MAX_TOUCHSTONE_BYTES + 1)
    with pytest.raises(ExchangeError, match="limit of 200 MB"):
        read_touchstone(tmp_path / "huge.s2p")


def test_a_cut_at_any_byte_never_changes_a_value(tmp_path):
    lengths = set()
    for cut in range(len(CLEAN)):
        with contextlib.suppress(ExchangeError):
            s21 = read(tmp_path, CLEAN[:cut])[1]
            assert np.allclose(s21, SWEEP[: len(s21)])
            lengths.add(len(s21))
    assert lengths == set(range(1, 8))


def test_a_last_number_cut_before_its_exponent_is_not_believed(tmp_path):
    text = "# GHz S RI R 50" + "".join(f"\n{n} 1.000E-05 -2.500E-05" for n in (1, 2, 3))
    for whole in (text, text + "\n;;\n"):
        assert read(tmp_path, whole, "a.s1p", "S11")[1][-1] == 1e-5 - 2.5e-5j
    for cut in range(1, 11):
        with pytest.raises(ExchangeError, match="truncated"):
            read(tmp_path, text[:-cut], "a.s1p", "S11")


@given(st.integers(0, len(CLEAN)), st.text("#![]0123456789.,;e- \n", min_size=1, max_size=8))
def test_damage_gives_values_or_a_sentence(tmp_path_factory, place, junk):
    try:
        frequencies_hz, s21 = read(
            tmp_path_factory.mktemp("t"), CLEAN[:place] + junk + CLEAN[place:]
        )
    except ExchangeError as error:
        assert "point.s2p" in str(error)  # noqa: PT017
    else:
        assert frequencies_hz.shape == s21.shape


def test_scikit_rf_reads_what_is_written(tmp_path):
    write_touchstone(tmp_path / "p.s2p", FREQUENCIES_HZ, SWEEP, "two\nlines")
    network = skrf.io.Touchstone(tmp_path / "p.s2p")
    assert np.array_equal(network.f, FREQUENCIES_HZ)
    assert np.array_equal(network.s[:, 1, 0].astype(np.complex64), SWEEP)
