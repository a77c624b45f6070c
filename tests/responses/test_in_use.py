"""`--response` and `--baffle` in commands, settings files and the library."""

import pickle
import sys
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from streamdoa import WidebandEstimator, load_array, process_file
from tests.calibration import rig
from tests.calibration.rig import BETWEEN, HERTZ, response, worst_error
from tools.trials import bodies, rooms
from tools.trials.signals import unit_vectors

pytestmark = pytest.mark.usefixtures("in_a_folder")
AZIMUTHS, RATE, MICROPHONES = np.arange(0, 360, 10), 16000, rooms.circle(4, 0.07)
TABLE = {"response": response(AZIMUTHS), "azimuth_deg": AZIMUTHS}


def test_a_table_of_several_frequencies_is_the_whole_description(cli):
    frequencies = [860e6, 880e6, 900e6]
    table = TABLE | {"frequency": frequencies}
    table["response"] = np.array([response(AZIMUTHS, hertz) for hertz in frequencies])
    savemat("t.mat", table)
    Path("a.toml").write_text('response = "t.mat"\nmounting_offset_deg = 30')
    flags = "--config", "a.toml", "--frequency"
    results, log = rig.processed(cli, response(BETWEEN, 871e6), *flags, "871M")
    assert worst_error(results, BETWEEN + 30) < 0.5 and "warning" not in log
    assert "is used at 950 MHz" in cli("process", "later.npy", *flags, "950M").err
    assert "say which with --frequency" in cli("process", "later.npy", *flags[:2], code=2).err


def test_a_source_beyond_a_table_gets_a_deviation_that_reaches_it(cli):
    np.savez("t.npz", response=response(AZIMUTHS[:10]), azimuth_deg=AZIMUTHS[:10])
    beyond, inside = rig.processed(cli, response([100, 80]), "--response", "t.npz")[0]
    assert beyond["doa_deg"] == pytest.approx([90]) and 5 < beyond["doa_std_deg"][0] < 15
    assert inside["doa_std_deg"][0] < 1


def test_a_calibration_adds_the_cables_to_a_table(cli):
    np.savez("t.npz", **TABLE | {"response": TABLE["response"] / rig.cables(), "frequency": HERTZ})
    cli("calibrate", *rig.saved(response([20])), "--doa-deg", 20, "--response", "t.npz")
    use = "--calibration", "calibration.json"
    results = rig.processed(cli, response(BETWEEN), "--response", "t.npz", *use)[0]
    assert worst_error(results, BETWEEN) < 0.5
    assert "made with --response" in cli("process", "later.npy", *rig.TUNED, *use, code=2).err


@pytest.mark.parametrize(
    ("changes", "flags", "code", "cause"),
    [
        ({}, ["--sensors", 6], 2, "t.npz has 5 sensors, and the array 6"),
        ({}, ["--baffle", "sphere"], 2, "keep one"),
        ({"response": np.abs(TABLE["response"])}, [], 2, "t.npz: its phases do not tell"),
        ({"response": np.abs(TABLE["response"])}, ["--radius", 0.35], 0, "lost their phases"),
        ({"response": TABLE["response"] * [1, 1, 0, 1, 1]}, [], 0, "zeros for the sensors 2"),
        ({name: each[3:] for name, each in TABLE.items()}, [], 0, "from 30° to 350° are used"),
    ],
)
def test_a_table_that_cannot_serve_is_named(cli, changes, flags, code, cause):
    np.savez("t.npz", **TABLE | changes)
    file = rig.saved(response([0]))[0]
    assert cause in cli("process", file, "--response", "t.npz", *flags, code=code).err


def write_sofa(kind):
    """Of microphones on a sphere."""
    responses = bodies.on_a_sphere(MICROPHONES, unit_vectors(AZIMUTHS))
    with h5py.File("a.sofa", "w") as file:
        file["SourcePosition"] = np.column_stack([AZIMUTHS, 0 * AZIMUTHS, 2 + 0 * AZIMUTHS])
        file["SourcePosition"].attrs["Type"] = np.bytes_("spherical")
        file["ReceiverPosition"] = MICROPHONES[..., None]
        if kind == "spectra":
            spectra, file["N"] = np.fft.rfft(responses), np.fft.rfftfreq(bodies.TAPS, 1 / RATE)
            file["Data.Real"], file["Data.Imag"] = spectra.real, spectra.imag
            return
        file["Data.SamplingRate"], file["Data.Delay"] = [RATE], [delays := [0, 3, 1, 2]]
        early = [np.roll(responses[:, m], -delay, axis=1) for m, delay in enumerate(delays)]
        file["Data.IR"] = np.stack(early, axis=1)


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize("kind", ["impulses", "spectra", "baffle"])
def test_microphones_on_a_sphere(kind):
    settings = {"response": "a.sofa"}
    if kind == "baffle":
        settings = {"baffle": "sphere", "sensors": 4, "radius_m": 0.07, "speed": 343}
    else:
        write_sofa(kind)
    voice = np.random.default_rng(0).normal(size=RATE // 2)
    samples = bodies.heard(partial(bodies.on_a_sphere, MICROPHONES), 114, voice, 0, 0)
    found = process_file(samples, sample_rate=RATE, **settings)[0]
    assert found.doa_deg == pytest.approx([114], abs=0.5) and found.fit[0] > 0.98
    array = pickle.loads(pickle.dumps(load_array(**settings)))
    found = WidebandEstimator(array, RATE, (300, 7000)).estimate(samples)
    assert found.doa_deg == pytest.approx([114], abs=0.5)


def test_a_sofa_file_names_the_extra_that_it_needs(cli, monkeypatch):
    write_sofa("impulses")
    monkeypatch.setitem(sys.modules, "h5py", None)
    file = rig.saved([np.ones(4)])[0]
    assert "streamdoa[hdf5]" in cli("process", file, "--response", "a.sofa", code=1).err


def test_a_sofa_file_without_responses_is_named(cli):
    h5py.File("a.sofa", "w").close()
    file = rig.saved([np.ones(4)])[0]
    assert "needs SourcePosition" in cli("process", file, "--response", "a.sofa", code=2).err
