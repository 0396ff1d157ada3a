"""Scans over HiSLIP, VXI-11 and RFC 2217, with their faults."""

import pytest

from support.lab import Lab, assert_shows_the_scene

RING = {"torus": None, "circle": {"radius_m": 0.2, "points": 6}}
ADDRESSES = {"hislip": "TCPIP::127.0.0.1::hislip0::INSTR", "vxi-11": "TCPIP::127.0.0.1::INSTR"}
every_link = pytest.mark.parametrize("link", ADDRESSES)


def lab_on(link, folder, family=None, **tables):
    analyzer = {"address": ADDRESSES[link], "driver": family, "timeout_s": 0.5}
    return Lab(folder, analyzer=analyzer, **RING, **tables)


@every_link
@pytest.mark.parametrize(("family", "block_end"), [("copper-mountain", b""), ("anritsu", b"\r\n")])
def test_long_blocks_arrive_whole_however_they_end(link, family, block_end, tmp_path):
    with lab_on(link, tmp_path, family, sweep={"points": 1601}) as lab:
        lab.analyzer.block_end = block_end
        assert_shows_the_scene(lab.scan({2: lambda: lab.strike("split-block")}))
        assert lab.plan.analyzer.address.endswith("INSTR")
    assert "fault" not in lab.kinds()


@every_link
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("cut-block", "shorter than its header says"),
        ("no-reply", "Data corrupt or stale"),
        ("link-drop", "analyzer at TCPIP"),
    ],
)
def test_a_fault_costs_one_repeat(link, fault, words, tmp_path):
    with lab_on(link, tmp_path) as lab:
        assert_shows_the_scene(lab.scan({2: lambda: lab.strike(fault)}))
    assert words in lab.said("fault")


@pytest.mark.parametrize("fault", ["rejected", "out-of-sequence", "cut"])
def test_a_spoiled_remote_call_costs_one_repeat(fault, tmp_path):
    with lab_on("vxi-11", tmp_path) as lab:
        assert_shows_the_scene(lab.scan({2: lambda: setattr(lab.analyzer_server, "fault", fault)}))
    assert lab.kinds()[2:] == ["fault", "recovered", "finished"]


def test_a_serial_server_that_drops_its_connection(tmp_path):
    positioner = {"address": "rfc2217://127.0.0.1:1"}
    with Lab(tmp_path, positioner=positioner, **RING) as lab:
        assert_shows_the_scene(lab.scan({2: lambda: lab.strike("port-glitch")}))
    assert "positioner at rfc2217://" in lab.said("fault")
