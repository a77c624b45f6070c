"""Quick forms of the accuracy tables for antennas and bodies."""

import pytest

from tools.trials import antennas, bodies
from tools.trials.rows import missed


@pytest.mark.slow
@pytest.mark.parametrize("name", antennas.SIMULATED)
def test_simulated_antennas(name):
    assert not missed(antennas.rows_of(name, name, cables=2))


@pytest.mark.slow
def test_antennas_from_a_solver(data):
    assert not missed(antennas.recorded_rows(data, cables=2))


@pytest.mark.slow
def test_spheres():
    assert not missed(bodies.rows(scenes=2))


@pytest.mark.slow
def test_real_voices_and_a_real_head(data):
    assert not missed(bodies.recorded_rows(data, scenes=1, step_deg=50))
