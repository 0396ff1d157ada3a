"""The driver that the manual prints must work as it is printed."""

import contextlib
import re
from pathlib import Path

import pytest

from drivers.errors import InstrumentError
from drivers.protocols import PositionerSetup
from drivers.registry import create_positioner
from sim_instruments.server import LoopbackServer
from support.lab import Lab, assert_shows_the_scene
from toricscan.api.measuring import run_scan

PAGE = Path(__file__).parents[2] / "docs" / "own-driver.md"


class HomeMadeTurntable:
    def __init__(self, motor):
        self.motor = motor

    def converse(self, connection):
        for line in connection.makefile():
            command, *numbers = line.split()
            if command == "HOME":
                self.motor.seek_home(10)
            elif command == "GOTO":
                self.motor.move_to(*map(float, numbers))
            state = "IDLE" if self.motor.homed else "UNHOMED"
            replies = {"ID?": "Table 1", "STATE?": state, "ANGLE?": self.motor.count}
            connection.sendall(f"{replies.get(command, 'OK')}\n".encode())


def test_the_manuals_turntable_scans_and_recovers_from_a_restart(tmp_path):
    page = PAGE.read_text(encoding="utf-8")
    for name, text in re.findall(r"```\w+\n# (\S+)\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text, encoding="utf-8")
    tables = {"torus": None, "circle": {"radius_m": 0.2, "points": 12}}
    with Lab(tmp_path, positioner={"azimuth": {"units_per_deg": 1}}, **tables) as lab:
        motor, plan = lab.rig.drives["azimuth"].motor, tmp_path / "plan.toml"
        with contextlib.closing(LoopbackServer(HomeMadeTurntable(motor))) as server:
            text = plan.read_text().replace("COM3", f"socket://127.0.0.1:{server.port}")
            text += "[acquisition]\nrehome_unattended = true\norder = 'fastest'\n"
            plan.write_text(re.sub(r'TCPIP[^"]+', lab.plan.analyzer.address, text))
            scan = run_scan(
                plan, lab.path, confirm=True, progress=lambda n, _: n == 9 and motor.lose_power()
            )
    assert_shows_the_scene(scan)
    assert lab.kinds()[-6:] == ["fault", "homed", "verified", "recovered", "warning", "finished"]
    assert "its own homing must unwind the cable" in scan.events()[-2].message


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("class Mine:\n    def connect(self): pass", "add the methods home, start_move"),
        ("class Other: pass", "no attribute 'Mine'"),
        ("class Mine(", "SyntaxError"),
    ],
)
def test_a_driver_that_cannot_serve_is_one_sentence(source, words, tmp_path):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InstrumentError, match=words):
        create_positioner(f"{tmp_path / 'mine.py'}:Mine", PositionerSetup("COM3", ()))
