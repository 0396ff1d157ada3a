"""The simulators refuse what the instruments refuse, and set the traps that they set."""

import contextlib
import time

import numpy as np
import pytest

from drivers.visa_link import VisaLink
from support.bench import served_analyzer, simulated_controller


@contextlib.contextmanager
def conversation(model):
    with served_analyzer(model) as (simulated, line, address):
        link = VisaLink(address, "@py", 5.0)
        link.open()
        with contextlib.closing(link):
            yield link, simulated, line


@pytest.mark.parametrize(
    ("model", "command", "error"),
    [
        ("N5227B", "SENS1:FREQ:STA 1e9", "-113"),
        ("N5227B", "SENS1:FREQU:STAR 1e9", "-113"),
        ("N5227B", "SENS1:FREQ:STAR 1e9;SENS1:FREQ:STOP 2e9", "-113"),
        ("N5227B", "SENS2:FREQ:STAR 1e9", "-114"),
        ("N5227B", "SENS1:FREQ:STAR 1,5e9", "-104"),
        ("N5227B", "SENS1:SWE:POIN 200000", "-222"),
        ("N5227B", "CALC1:PAR:SEL 'trc1'", "-224"),
        ("N5227B", 'CALC1:MEAS1:DEF "S21"', "-221"),
        ("N5230C", "CALC1:MEAS1:X?", "-113"),
        ("E5080B", "CALC1:DATA? SDATA", "-113"),
        ("ZNA67", "INIT1:IMM", "-213"),
        ("ZNA67", "SENS1:SWE:MODE SING", "-113"),
        ("C4220", "TRIG:SING", "-211"),
        ("C4220", "FORM:DATA REAL,64", "-224"),
        ("C4220", "SENS1.AVER.CLE", "-113"),
        ("C4220", "FORM:DATA REAL;:SENS1:FREQ:DATA?", "-221"),
        ("MS4647B", "OUTP ON", "Undefined header"),
    ],
)
def test_an_analyzer_refuses_in_silence(model, command, error):
    with conversation(model) as (link, _, _):
        link.write(command)
        assert link.query("SYST:ERR?").startswith(error)


def test_long_forms_units_and_branches_are_accepted():
    with conversation("ZVA67") as (link, _, _):
        link.write("sense1:frequency:start 1.5 GHz;STOP 2e9;:SENS:SWE:POIN 11")
        assert (
            link.query("SENS:FREQ:STAR?;STOP?;:SYST:ERR?") == '1500000000;2000000000;0,"No error"'
        )


def first_value(link):
    real, imaginary = link.query("CALC1:DATA? SDATA").split(",")[:2]
    return complex(float(real), float(imaginary))


def test_the_last_sweep_stays_readable_and_an_average_carries_over():
    with conversation("N5227B") as (link, simulated, line):
        simulated.traces.parameters[1] = "S21"
        link.query("SENS:FREQ:STAR 1e9;:SENS:AVER ON;AVER:COUN 2;:SENS:SWE:MODE SING;*OPC?")
        here = line.expected(1e9)
        line.delay_s += 0.25e-9
        link.query("SENS:SWE:MODE SING;*OPC?")
        mixed = (here + line.expected(1e9)) / 2
        assert first_value(link) == pytest.approx(mixed)
        line.duration_s = 100
        link.write("SENS:AVER:CLE;:SENS:SWE:MODE SING")
        assert first_value(link) == pytest.approx(mixed)


def test_a_sweep_taken_while_moving_is_wrong():
    with conversation("N5227B") as (link, simulated, line):
        line.duration_s = 0.05
        began = time.monotonic()
        line.probe_at = lambda moment: (10e-9 + 1e-9 * (moment - began), 0.0, 0.0)
        link.query("SENS:SWE:MODE SING;*OPC?")
        steps = np.angle(np.exp(1j * np.diff(np.angle(simulated.sweeper.latest("S21", 201)))))
        assert np.ptp(steps) > 0.1  # at rest, the phase would fall by equal steps


def test_a_preset_drops_the_calibration():
    with conversation("N5227B") as (link, _, _):
        assert link.query("SENS:CORR?;*RST;:SENS:CORR?") == "1;0"


@pytest.mark.parametrize(
    ("line", "reply"),
    [
        (b"G1 X5\n", b"error:22\r\n"),
        (b"G1 X1e-3 F600\n", b"error:20\r\n"),
        (b"G1 X1,5 F600\n", b"error:1\r\n"),
        (b"G1 Xnan F600\n", b"error:2\r\n"),
        (b"G1 A5 F600\n", b"error:20\r\n"),
        (b"G53 G1 X5 F600 G4 P0\n", b"error:21\r\n"),
        (b"G1 X" + b"0" * 90 + b"\n", b"error:11\r\n"),
        (b"$HX\n", b"error:3\r\n"),
        (b"G21\r\n", b"ok\r\nok\r\n"),
    ],
)
def test_grbl_replies(line, reply):
    controller, _ = simulated_controller("grbl")
    assert controller.exchange(b"G0 X1\n").endswith(b"error:9\r\n")
    controller.exchange(b"$X\n")
    assert controller.exchange(line) == reply


def test_grblhal_repeats_an_error_until_an_empty_line():
    controller, motors = simulated_controller("grblhal")
    controller.exchange()
    assert controller.exchange(b"G1 X5\nG1 X5 F600\n") == b"error:22\r\nerror:22\r\n"
    assert motors["X"].moves == 0
    assert controller.exchange(b"\nG1 X5 F600\n") == b"ok\r\nok\r\n"


def test_stock_grbl_acknowledges_a_dwell_that_a_reset_cut_short():
    controller, _ = simulated_controller("grbl", real_time=True)
    controller.exchange(b"$X\n")
    assert controller.exchange(b"G1 X40 F6\nG4 P0\n") == b"ok\r\n"
    assert controller.exchange(b"\x18").startswith(b"ALARM:3\r\nok\r\n\r\nGrbl 1.1h")


def test_a_vxm_replays_uncleared_moves_and_takes_minus_zero_as_a_new_origin():
    controller, motors = simulated_controller("velmex-vxm")
    assert controller.exchange(b"VFV") == b"JR"
    assert controller.exchange(b"I1M100,RI1M10,RX") == b"^^+0000210\r"
    assert controller.exchange(b"C,IA1M-0,RX") == b"^+0000000\r"
    assert motors["1"].place == 710
    assert controller.exchange(b"C,I1M-5000,R") == b"^"  # and not a word of the limit switch
    assert motors["1"].place == -400


def test_zaber_ignores_a_bad_checksum():
    controller, _ = simulated_controller("zaber")
    assert controller.exchange(b"/1 1 00 move abs 1000:F1\n") == b""
    assert controller.exchange(b"/1 1 00 move abs 1000:F0\n") == b"@01 1 00 RJ IDLE WR BADDATA\r\n"
