"""What the package exports, and the errors that its functions raise."""

import inspect
import pickle
import typing
import weakref

import numpy as np
import pytest

import toricscan
from support.campaign import HEADER, make_scans
from support.lab import Lab, small_plan
from toricscan.packages import PACKAGES

EXPORTS = {name: getattr(toricscan, name) for name in toricscan.__all__}
FUNCTIONS = [name for name, value in EXPORTS.items() if inspect.isfunction(value)]


def is_ours(value):
    named = inspect.isclass(value) or inspect.isfunction(value)
    return named and value.__module__.partition(".")[0] in (*PACKAGES, "toricscan")


def reachable(value, seen):
    """Through arguments, results, fields, properties and methods."""
    for inner in value if isinstance(value, list) else typing.get_args(value):
        reachable(inner, seen)
    if is_ours(value) and value not in seen:
        seen.add(value)
        if value is toricscan.Wave:  # a caller only hands it back
            return seen
        reachable(list(typing.get_type_hints(value, localns=EXPORTS).values()), seen)
        for name, member in inspect.getmembers(value) if inspect.isclass(value) else ():
            if not name.startswith("_"):
                reachable(getattr(member, "fget", member), seen)
    return seen


def with_subclasses(kind):
    return {kind}.union(*map(with_subclasses, kind.__subclasses__()))


def test_every_public_name_is_there():
    assert [name for name, value in EXPORTS.items() if value.__name__ != name] == []
    assert not hasattr(toricscan, "nonsense")


def test_every_type_that_a_caller_meets_is_exported():
    """A type that this names needs a line in toricscan/__init__.pyi."""
    errors = {
        e for e in with_subclasses(toricscan.ToricscanError) if ".window." not in e.__module__
    }
    types = set(filter(inspect.isclass, reachable(list(EXPORTS.values()), set())))

    assert {toricscan.Peak, toricscan.References, toricscan.SweepPlan} <= types
    assert (types | errors) - set(EXPORTS.values()) == set()


def test_every_exported_error_has_the_one_base():
    errors = {value for name, value in EXPORTS.items() if name.endswith("Error")}

    assert errors - with_subclasses(toricscan.ToricscanError) == set()


def test_functions_can_be_sent_to_other_processes():
    assert pickle.loads(pickle.dumps(toricscan.estimate)) is toricscan.estimate


@pytest.mark.parametrize("name", [*FUNCTIONS, "Scan"])
def test_an_argument_of_the_wrong_kind_is_a_toricscan_error(name):
    count = len(inspect.signature(EXPORTS[name]).parameters)
    with pytest.raises(toricscan.ToricscanError, match=r"\w+.*\.$"):
        EXPORTS[name](*[object()] * min(max(count, 1), 3))


def test_a_wrong_value_can_still_be_caught_as_a_value_error():
    with pytest.raises(ValueError, match=r"Torus: .*must be smaller") as caught:
        toricscan.Torus(major_radius_m=0.1, minor_radius_m=0.2, points=4)
    assert isinstance(caught.value, toricscan.ArgumentError)
    with pytest.raises(toricscan.ArgumentError, match="precision_bound failed"):
        toricscan.precision_bound(np.ones((5, 2)), HEADER.frequencies_hz, 20)


def test_a_file_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(toricscan.OutputError, match=r"Cannot write .*xxx\.csv"):
        toricscan.write_campaign_csv([], tmp_path / f"{'x' * 300}.csv")
    assert list(tmp_path.iterdir()) == []


def test_a_callbacks_error_stays_its_own(tmp_path):
    def progress(done, total):
        raise ZeroDivisionError("mine")

    with pytest.raises(ZeroDivisionError, match="mine"):
        toricscan.simulate_scan(small_plan(), tmp_path / "scan.h5", progress=progress)


def test_a_drivers_stray_error_is_the_cause_of_ours(tmp_path, monkeypatch):
    monkeypatch.setattr("drivers.grbl.Grbl.connect", lambda _: {}["port"])
    with (
        Lab(tmp_path, positioner={"driver": "grbl"}) as lab,
        pytest.raises(toricscan.ToricscanError, match="KeyError: 'port'") as caught,
    ):
        toricscan.run_scan(lab.plan, lab.path, confirm=True)
    assert isinstance(caught.value.__cause__, KeyError)


def test_a_closed_scan_lets_go_of_its_file(tmp_path):
    (path,) = make_scans(tmp_path, 1)
    with toricscan.Scan(path) as scan:
        mapped = weakref.ref(scan.s21.base)
        first = scan.s21[0].copy()
    scan.close()

    assert mapped() is None
    for use in (lambda: scan.s21, scan.refresh, scan.events, lambda: toricscan.estimate(scan)):
        with pytest.raises(toricscan.ScanFileError, match="has been closed"):
            use()
    with toricscan.Scan(path) as scan:
        view = scan.s21[0]
    np.testing.assert_array_equal(view, first)
