"""The recipes of docs/development.md."""

import sys
import types

import numpy as np

from streamdoa.estimation import defaults
from streamdoa.inputs import registry
from streamdoa.inputs.source import Run, SampleFile
from tests.physics import arrivals, line
from tests.services import json_lines


class Beamformer:
    fields, max_sources, ambiguity = ("doa_deg", "power", "magnitude"), 1, None
    grid_deg, sector_deg = np.arange(-90.0, 90), (-90, 90)

    def __init__(self, array, options):
        self.waves = array.steering(self.grid_deg)

    def run(self, snapshots, output):
        beams, rows = (
            np.abs(snapshots @ self.waves.conj()),
            slice(output.first, output.first + len(snapshots)),
        )
        output.counts[rows], output.noise_power[rows] = 1, 0
        peaks = beams.max(axis=1)
        output.sources[:, rows, 0] = (
            self.grid_deg[beams.argmax(axis=1)],
            peaks**2 / len(self.waves),
            peaks,
        )


def open_phases(path, hints):
    rows = np.exp(1j * np.loadtxt(path, ndmin=2))
    return SampleFile(
        path, rows.shape[1], [Run(0, len(rows))], lambda start, stop: rows[start:stop]
    )


def test_a_method_and_a_format_each_need_a_module_and_a_line_in_a_table(cli, monkeypatch, tmp_path):
    for name in ("streamdoa.estimation.beam", "streamdoa.inputs.formats.phases"):
        monkeypatch.setitem(sys.modules, name, types.SimpleNamespace(**globals()))
    monkeypatch.setitem(defaults.METHODS, "grid", "beam:Beamformer")
    monkeypatch.setitem(
        registry.FORMATS, "phases", registry.Format("formats.phases:open_phases", (".ph",))
    )
    np.savetxt(tmp_path / "a.ph", [np.angle(arrivals(line(6), 23))])
    (result,) = json_lines(cli("process", tmp_path / "a.ph", "--method", "grid").out)
    assert result["doa_deg"] == [23]
