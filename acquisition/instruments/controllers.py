"""From a plan's controller to its driver, and what the controller's answers mean for the scan."""

import math

import numpy as np

from drivers.protocols import AxisSetup, ControllerInfo, Positioner, PositionerSetup
from drivers.registry import create_positioner
from scans.conventions import SPEED_OF_LIGHT_M_S
from scans.plan import Plan
from scans.plan_hardware import AxisPlan, ControllerPlan

_COARSEST_STEP_WAVELENGTHS = 1 / 16


def create_driver(controller: ControllerPlan, axes: dict[str, AxisPlan]) -> Positioner:
    """An axis that has no channel yet is left out."""
    setups = []
    for axis in (axis for axis in axes.values() if axis.channel is not None):
        scale = axis.value("units_per_{}")
        speed = (axis.value("speed_{}_s") or 1.0) * (scale or 1.0)
        assumed_unit = None if scale else axis.unit
        setups.append(AxisSetup(str(axis.channel), speed, assumed_unit, axis.options))
    setup = PositionerSetup(
        str(controller.address),
        tuple(setups),
        controller.baud_rate,
        controller.timeout_s,
        controller.options,
    )
    return create_positioner(controller.own_driver or str(controller.driver), setup)


def controller_warnings(plan: Plan, axes: dict[str, AxisPlan], info: ControllerInfo) -> list[str]:
    found = list(info.warnings)
    for name, axis in axes.items():
        channel, scale = str(axis.channel), axis.value("units_per_{}") or 1.0
        step = step_wavelengths(plan, axis, info.steps.get(channel, 0.0))
        if warning := coarse_step_warning(name, step):
            found.append(warning)
        top_speed = info.top_speeds.get(channel, math.inf) / scale
        if top_speed < 0.99 * (axis.value("speed_{}_s") or 0.0):
            found.append(
                f"The controller holds the axis {name} to {top_speed:.3g} {axis.unit}/s, so the "
                "scan will take longer than planned."
            )
    return found


def step_wavelengths(plan: Plan, axis: AxisPlan, step_counts: float) -> float:
    """The most that one motor step moves the probe, in the shortest wavelength."""
    step_m = step_counts / (axis.value("units_per_{}") or 1.0) / 1e3
    if axis.unit == "deg":
        geometry = plan.geometry
        one_azimuth_m = geometry.positions_at_m(np.array(0), np.arange(geometry.shape[1]))
        lever_m = float(np.linalg.norm(one_azimuth_m, axis=1).max())
        if axis is plan.positioner.arm and plan.torus:
            lever_m = plan.torus.minor_radius_m
        step_m = math.radians(step_m * 1e3) * lever_m
    return step_m * plan.sweep.stop_ghz * 1e9 / SPEED_OF_LIGHT_M_S


def coarse_step_warning(name: str, wavelengths: float) -> str | None:
    if wavelengths <= _COARSEST_STEP_WAVELENGTHS:
        return None
    return (
        f"One step of the axis {name} moves the probe by up to {wavelengths:.2f} wavelengths; "
        "expect phase errors."
    )
