"""The one array that settings resolve to, against the library's at each frequency."""

import numpy as np
import pytest

from streamdoa import SensorArray
from streamdoa.pipeline.setup import Setup
from streamdoa.settings.estimation import ArraySettings


@pytest.mark.parametrize("seed", range(60))
def test_tuning_the_resolved_array_is_building_it_afresh(seed):
    rng = np.random.default_rng(seed)
    xy = np.column_stack([rng.normal(0, 10.0 ** rng.integers(-6, 0), 6), np.arange(6) / 10])
    order = tuple(rng.permutation(6))
    if seed % 3 == 0:  # A line, but for the sensor on one channel.
        xy[np.array(order) != seed % 6, 0] = 0
    offset, dead = rng.uniform(-180, 180), (seed % 6,) * (seed % 2)
    wiring = {"channel_order": order, "dead_channels": dead, "mounting_offset_deg": offset}
    setup = Setup(ArraySettings(sensors=6, positions_m=tuple(map(tuple, xy)), **wiring))
    for frequency in (3e7, 4e8, 5e9):
        fresh = SensorArray.from_metres(xy, frequency).mounted(offset).wired(order, dead)
        tuned = setup.array_at(frequency)
        np.testing.assert_allclose(tuned.positions, fresh.positions, atol=1e-12)
        assert tuned.facing_deg == pytest.approx(fresh.facing_deg, abs=1e-6)
        assert (tuned.frequency, tuned.channel_order) == (frequency, fresh.channel_order)
    assert setup.resolved is setup.resolved


def test_an_array_that_only_its_wavelength_spoils_gets_a_message(cli, tmp_path):
    flags = "--spacing-m", 1, "--frequency", 1e22
    assert "wavelengths" in cli("generate", "-o", tmp_path / "a.npy", *flags, code=2).err
