"""What the window and the report share: diagrams cut to size, numbers, and profiles."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from processing.results.diagram import Diagram
from support.waves import BAND_60_GHZ, Wave, sweeps_of
from toricscan.presentation.drawing import draw_diagram
from toricscan.presentation.numbering import place_numbers
from toricscan.presentation.profile import power_delay_profile


@pytest.mark.parametrize(("row", "column"), [(0, 0), (1, 999), (703, 502), (1439, 1), (1438, 998)])
def test_a_peak_of_one_cell_is_drawn_in_its_place(row, column):
    power_db = np.full((1440, 1000), -100, np.float32)
    power_db[row, column] = -3
    diagram = Diagram("phase-mode", "azimuth", np.arange(1440) / 4, np.arange(1000) / 10, power_db)
    image = draw_diagram(Figure().subplots(), diagram)
    cells, (left, right, low, high) = image.get_array(), image.get_extent()
    up, across = (np.argwhere(cells == -3)[0] + 0.5) / cells.shape
    assert left + across * (right - left) == pytest.approx(row / 4, abs=1)
    assert low + up * (high - low) == pytest.approx(column / 10, abs=0.25)
    assert image.get_clim() == (-43, -3)


@given(st.lists(st.tuples(st.floats(0, 200), st.floats(0, 100)), min_size=1, max_size=9))
def test_numbers_stay_inside_and_hide_nothing(marks):
    numbers = place_numbers(np.array(marks), [5] * len(marks), (200, 100), 10, range(len(marks)))
    assert numbers or len(marks) > 1
    for x, y in numbers.values():
        assert 4 <= x <= 196
        assert 5 <= y <= 95
        assert np.hypot(*(np.array(marks) - (x, y)).T).min() > 9
    for one, other in combinations(numbers.values(), 2):
        assert np.abs(np.subtract(one, other)).max() > 8


@pytest.mark.parametrize(
    ("frequencies_hz", "range_ns", "delay_ns"),
    [
        (BAND_60_GHZ, None, 31.3),
        (BAND_60_GHZ[::-1], (-10, 40), -4),
        (np.random.default_rng(0).uniform(58e9, 62e9, 150), (0, 140), 120),
    ],
    ids=["even", "falling", "uneven"],
)
def test_a_profile_peaks_at_the_paths_delay_and_power(frequencies_hz, range_ns, delay_ns):
    sweeps = sweeps_of([Wave(0, 0, delay_ns, 0.01, np.inf)], np.zeros((1, 3)), frequencies_hz)
    delays_ns, power_db = power_delay_profile(frequencies_hz, sweeps, range_ns)
    assert delays_ns[power_db.argmax()] == pytest.approx(delay_ns, abs=0.04)
    assert power_db.max() == pytest.approx(-40, abs=0.1)
