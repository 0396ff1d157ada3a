from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.damage import damaged
from support.foreign import stored
from support.lab_files import WRITERS, lab_scan
from toricscan import ToricscanError, import_scan


@pytest.mark.parametrize("form", WRITERS)
@settings(max_examples=5)
@given(seed=st.integers(0, 10_000))
def test_a_random_scan_reads_back_the_same(tmp_path_factory, form, seed):
    folder, random = tmp_path_factory.mktemp(form), np.random.default_rng(seed)
    scan = lab_scan(random)
    source, keywords = WRITERS[form](folder, scan, random)

    imported = import_scan(source, folder / "out.h5", **keywords)

    positions_m, frequencies_hz, s21 = stored(imported.path)
    misses_m = np.linalg.norm(scan.positions_m[:, None] - positions_m, axis=2)
    assert misses_m.min(axis=1).max() < 1e-9
    assert s21.shape == scan.s21.shape
    np.testing.assert_allclose(s21[misses_m.argmin(axis=1)], scan.s21, rtol=1e-5)
    np.testing.assert_allclose(frequencies_hz, scan.frequencies_hz, rtol=1e-11)
    assert set(imported.sources) == {"positions", "frequencies", "sweeps"}


@pytest.mark.parametrize("form", WRITERS)
def test_damage_gives_a_scan_or_a_sentence_and_leaves_nothing_else(tmp_path, form):
    random = np.random.default_rng(1)
    (tmp_path / "in").mkdir()
    source, keywords = WRITERS[form](tmp_path / "in", lab_scan(random), random)
    victim = min(source.iterdir()) if source.is_dir() else source
    raw, written = victim.read_bytes(), {"in"}
    for trial in range(10):
        victim.write_bytes(damaged(raw, random, within=600))
        with suppress(ToricscanError):
            written.add(import_scan(source, tmp_path / f"{trial}.h5", **keywords).path.name)

    assert {path.name for path in tmp_path.iterdir()} == written
    assert len(written) < 11
