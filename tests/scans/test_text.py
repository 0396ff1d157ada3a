import pytest
from hypothesis import given
from hypothesis import strategies as st

from scans.errors import PlanError
from scans.text import decode_text, read_text, some

TEXT = 'title = "Cámara, 23 °C"\npoints = 36\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_gives_the_same_text(encoding, line_end):
    assert decode_text(TEXT.replace("\n", line_end).encode(encoding), "cp1252") == TEXT


def test_a_stray_byte_does_not_garble_the_rest(monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: "cp1252")
    assert decode_text(TEXT.encode() + b"# \xe9") == TEXT + "# é"


def test_the_code_page_is_that_of_this_pc(monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: "cp1251")
    assert decode_text("камера".encode("cp1251")) == "камера"


@given(st.binary(max_size=60))
def test_any_bytes_decode(raw):
    assert "\r" not in decode_text(raw)


def test_a_file_that_cannot_be_had_says_why(tmp_path):
    (tmp_path / "big").write_bytes(bytes(11))
    for name, words in (("absent", "does not exist"), ("", "is not a file"), ("big", "limit")):
        with pytest.raises(PlanError, match=words):
            read_text(tmp_path / name, 10, PlanError)


def test_a_long_list_is_cut_and_control_codes_stay_text():
    assert some(range(1005)) == "0, 1, 2, 3, 4 and 1,000 more"
    assert some(["a\x1b[2J"]) == r"'a\x1b[2J'"
