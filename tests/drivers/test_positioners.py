"""One contract for every positioner, over a socket and a terminal, and each family's traps."""

import contextlib
import os
import time

import pytest

from drivers.errors import InstrumentError, LinkError, MotionError, PositionLostError
from drivers.protocols import AxisSetup, Positioner, PositionerSetup
from drivers.registry import create_positioner
from support.bench import CONTROLLERS, positioner_bench, positioner_for

every_family = pytest.mark.parametrize("family", CONTROLLERS)
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")


def homed(driver, motors):
    driver.connect()
    driver.home(sorted(motors, reverse=True), 10)
    return sorted(motors)


def move(driver, targets):
    driver.start_move(targets)
    driver.wait(10)
    return driver.positions()


@every_family
@pytest.mark.parametrize("wire", ["socket", pytest.param("terminal", marks=posix_only)])
def test_contract(family, wire):
    with positioner_bench(family, wire) as (driver, controller, motors):
        assert isinstance(driver, Positioner)
        assert driver.connect().identity
        assert [motor.moves for motor in motors.values()] == [0, 0]
        a, b = homed(driver, motors)
        assert driver.positions() == {a: 0, b: 0}
        assert move(driver, {a: 1200, b: 30}) == {a: 1200, b: 30}
        assert move(driver, {b: -7}) == {a: 1200, b: -7}
        assert move(driver, {a: 1200.00001}) == {a: 1200, b: -7}  # shorter than a step
        assert move(driver, {a: -0.0, b: -1e-9}) == {a: 0, b: 0}
        assert move(driver, {a: 360}) == {a: 360, b: 0}
        assert (motors[a].place, motors[b].place) == (360, 0)
        assert controller.refusals == []


@every_family
def test_a_move_takes_its_time_and_no_axis_passes_its_speed(family):
    with positioner_bench(family, speed=1000) as (driver, _, motors):
        a, b = homed(driver, motors)
        motors[a].real_time = motors[b].real_time = True
        began = time.monotonic()
        assert move(driver, {a: 300, b: 100}) == {a: 300, b: 100}
        assert time.monotonic() - began > 0.29


@every_family
def test_stop_halts_every_axis_and_keeps_the_position(family):
    with positioner_bench(family, speed=100) as (driver, _, motors):
        a, b = homed(driver, motors)
        motors[a].real_time = motors[b].real_time = True
        motors[a].braking_s = motors[b].braking_s = 0.2
        driver.start_move({a: 10_000, b: 10_000})
        while not motors[a].moving:
            time.sleep(0.005)
        driver.stop()
        assert driver.positions() == pytest.approx({a: motors[a].place, b: motors[b].place}, abs=1)
        assert not motors[a].moving
        assert not motors[b].moving
        assert motors[a].place < 5000


@every_family
def test_a_limit_switch_names_its_channel(family):
    with positioner_bench(family) as (driver, _, motors):
        a, b = homed(driver, motors)
        motors[b].fault = "limit-switch"
        with pytest.raises(MotionError, match=r"(?i)limit") as raised:
            move(driver, {a: 100, b: 100})
        assert raised.value.channels == (b,)


@pytest.mark.parametrize("family", ["grbl", "newport-esp", "velmex-vxm", "zaber"])
@pytest.mark.parametrize("silently", [False, True])
def test_a_restart_at_rest_loses_the_position(family, silently):
    with positioner_bench(family) as (driver, controller, motors):
        a, _ = homed(driver, motors)
        move(driver, {a: 100})
        controller.reboot(silently=silently)
        with pytest.raises(PositionLostError):
            driver.positions()


@every_family
@posix_only
def test_a_vanished_port_is_a_link_error(family):
    with positioner_bench(family, "terminal") as (driver, controller, motors):
        a, _ = homed(driver, motors)
        controller.fault = "port-vanish"
        with pytest.raises(LinkError, match="has gone"):
            move(driver, {a: 100})


@every_family
def test_a_missing_port_is_one_sentence(family, tmp_path):
    driver = positioner_for(family, str(tmp_path / "ttyUSB9"), "X" if "grbl" in family else "1")
    with pytest.raises(LinkError, match=r"Cannot open the positioner at .*ttyUSB9"):
        driver.connect()


@every_family
def test_a_channel_cannot_smuggle_a_command(family):
    with pytest.raises(InstrumentError, match="no channel"):
        positioner_for(family, "COM3", ["1;$X"])


def test_an_unknown_option_is_refused():
    setup = PositionerSetup("COM3", (AxisSetup("1", 1, options={"home_mod": 3}),))
    with pytest.raises(InstrumentError, match=r"no option 'home_mod'.*home_mode"):
        create_positioner("newport-esp", setup)


def test_grbl_reports_in_work_coordinates_and_inches_are_converted():
    with positioner_bench("grbl") as (driver, controller, motors):
        controller.reports_work_position = controller.reports_inches = True
        controller.reboots_on_open = True
        controller.work_offset["X"] = 37.0
        homed(driver, motors)
        for target in (100, 200):
            assert move(driver, {"X": target})["X"] == pytest.approx(target, abs=0.003)
            assert motors["X"].place == target


def test_stock_grbl_refuses_a_homing_order_that_it_would_not_keep():
    with positioner_bench("grbl") as (driver, _, motors):
        driver.connect()
        with pytest.raises(InstrumentError, match="homes Z, then X;"):
            driver.home(["X", "Z"], 10)
        assert motors["X"].moves == motors["Z"].moves == 0


@pytest.mark.parametrize(
    ("cycles", "order", "accepted"),
    [
        (["X", "Z"], "XZ", True),
        (["X", "Z"], "ZX", False),
        (["XZ"], "XZ", False),
        (["Z"], "ZX", False),
    ],
)
def test_grblhal_is_held_to_the_homing_cycles_that_are_set_in_it(cycles, order, accepted):
    with positioner_bench("grblhal") as (driver, controller, motors):
        controller.single_axis_homing, controller.homing_cycles = False, cycles
        driver.connect()
        with contextlib.nullcontext() if accepted else pytest.raises(InstrumentError):
            driver.home(order, 10)
        assert motors["X"].homed == motors["Z"].homed == accepted


def test_a_grbl_limit_whose_alarm_is_lost_does_not_pass_for_a_restart():
    with positioner_bench("grblhal") as (driver, controller, motors):
        homed(driver, motors)
        controller.loses_limit_alarm, motors["Z"].fault = True, "limit-switch"
        with pytest.raises(MotionError, match="limit switch") as raised:
            move(driver, {"X": 100, "Z": 100})
        assert raised.value.channels == ("Z",)


def test_a_vxm_that_starts_on_its_home_switch_finds_the_same_zero():
    with positioner_bench("velmex-vxm") as (driver, controller, motors):
        motors["1"].switches = (600, 20_000)
        axis = AxisSetup("1", 2000, options={"limit_mode": -2})
        rotary = create_positioner("velmex-vxm", PositionerSetup(driver._link.address, (axis,)))
        with contextlib.closing(rotary):
            rotary.connect()
            rotary.home(["1"], 10)
        assert (motors["1"].place, motors["1"].count) == (1000, 0)
        assert controller.limit_modes == {"1": -2, "2": 0}


def test_an_esp_axis_in_other_units_is_refused():
    with positioner_bench("newport-esp") as (driver, controller, _):
        controller.units["1"] = 4  # inches
        setup = PositionerSetup(driver._link.address, (AxisSetup("1", 1, "mm"),))
        strict = create_positioner("newport-esp", setup)
        with pytest.raises(InstrumentError, match="does not count in mm"):
            strict.connect()
        strict.close()


def test_an_esp_that_falls_silent_after_a_limit_is_waited_for():
    with positioner_bench("newport-esp", timeout_s=0.3) as (driver, controller, motors):
        homed(driver, motors)
        controller.silence_after_limit_s = 0.6
        with pytest.raises(MotionError, match="POSITIVE HARDWARE LIMIT"):
            move(driver, {"1": 30_000})


def test_zaber_alerts_and_checksums_are_taken_in_stride():
    with positioner_bench("zaber") as (driver, controller, motors):
        controller.sends_alerts = controller.sends_checksums = True
        homed(driver, motors)
        assert move(driver, {"1": 5, "2": 6}) == {"1": 5, "2": 6}


def test_a_zaber_stage_that_was_moved_by_its_knob_is_a_fault_until_homed():
    with positioner_bench("zaber") as (driver, controller, motors):
        homed(driver, motors)
        controller.turn_knob("2.1", 50)
        with pytest.raises(MotionError, match="knob"):
            driver.positions()
        homed(driver, motors)
        assert driver.positions() == {"1": 0, "2": 0}


def test_a_grbl_report_that_trails_its_ok_is_not_taken_for_a_later_position():
    with positioner_bench("grblhal", speed=1000) as (driver, controller, motors):
        homed(driver, motors)
        controller.reports_late = motors["X"].real_time = True
        assert move(driver, {"X": 300})["X"] == 300
        motors["X"].define_count(7)
        assert driver.positions()["X"] == 7


def test_grblhal_that_locks_until_homed_and_reports_work_positions():
    with positioner_bench("grblhal") as (driver, controller, motors):
        controller.locks_until_homed = controller.reports_work_position = True
        controller.work_offset["Z"] = -2.0
        controller.reboot()
        driver.connect()
        with pytest.raises(PositionLostError):
            driver.positions()
        homed(driver, motors)
        assert driver.positions() == {"X": 0, "Z": 0}
