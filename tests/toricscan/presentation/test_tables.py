import codecs
import os
from pathlib import Path

import pytest

import toricscan
from toricscan.presentation.tables import write_csv


@pytest.mark.parametrize(("name", "mark"), [("hall.h5", b""), ("Büro 20°.h5", codecs.BOM_UTF8)])
def test_only_a_table_that_excel_would_garble_has_a_mark(name, mark, tmp_path):
    outcome = toricscan.ScanOutcome(Path(name), "failed", error="It is empty.")

    toricscan.write_campaign_csv([outcome], tmp_path / "all.csv")

    head, row = (tmp_path / "all.csv").read_bytes().splitlines()
    assert head.startswith(mark + b"scan,status,")
    assert row.decode().startswith(f"{name},failed,")


def test_a_failed_write_keeps_the_earlier_table(tmp_path, monkeypatch):
    def fill_the_disk(path, data):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    write_csv(tmp_path / "a.csv", ["n"], [{"n": 1}])
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)

    with pytest.raises(toricscan.OutputError, match="No space left"):
        write_csv(tmp_path / "a.csv", ["n"], [{"n": 2}])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["n\n1\n"]


@pytest.mark.skipif(os.name != "posix", reason="needs links and pipes")
def test_a_table_goes_through_a_link_or_a_pipe(tmp_path):
    (tmp_path / "link.csv").symlink_to("real.csv")
    os.mkfifo(tmp_path / "pipe")
    with os.fdopen(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        for name in ("link.csv", "pipe"):
            write_csv(tmp_path / name, ["n"], [{"n": 1}])

        assert pipe.read() == (tmp_path / "real.csv").read_text() == "n\n1\n"
