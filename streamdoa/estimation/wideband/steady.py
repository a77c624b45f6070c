"""Steady sources that are too weak to win a cell, from each bin's covariance R over a long block.

A place's height is the mean over the bins of Capon's log-power, −ln(bᴴR⁻¹b). Its beam b is first
cleared of the known sources' wavefronts, as the data show them. A source is a peak that rises above
the places around it, so a background that varies smoothly with the direction makes none.
"""

import math
from typing import NamedTuple

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.background import likeliest
from streamdoa.estimation.wideband.cell_model import abs2, adjoint
from streamdoa.estimation.wideband.climbing import PARTS, climbed
from streamdoa.estimation.wideband.lane_vectors import Vectors, matrix_table, transformed
from streamdoa.estimation.wideband.mixture import OVERLAP, Source
from streamdoa.estimation.wideband.proposals import Proposals
from streamdoa.estimation.wideband.reflections import repeats

# R is loaded by at least this share of its level.
LEAST_LOADING = 0.1
# The places around a peak are this far from it, in radians of phase. Their quantile is its foot.
AROUND, FOOT = (1.8, 2.6), 0.75
# A source keeps this share of its beam beside the known ones.
LEAST_ROOM = 0.7
# Neighbouring bins count this many times too much.
BIN_OVERLAP = 2.0
# Without a grid, so many places are tried.
STARTS = 24
# A dead sensor is given this many times the power of all the others.
DROWNING = 100.0


class Steady(NamedTuple):
    source: Source
    is_echo: bool


class SteadySearch:
    """Beside the `known` sources of one block, whose cells are (bins, frames, sensors).

    R = mean of yᴴy is whitened once more, by the background that `background.py` fits.
    `dead` is from `CellModel.dead_sensors`.
    """

    def __init__(
        self, proposals: Proposals, cells: AnyArray, known: list[Source], dead: AnyArray
    ) -> None:
        self._model, self._proposals, self._places = proposals.model, proposals, proposals.places
        beams = self._model.beams(np.reshape([each.place for each in known], (-1, 4)))
        self._cells, self._heard, (frames, sensors) = cells, cells @ beams, cells.shape[1:]
        covariance = adjoint(cells).astype(complex) @ cells / frames
        wavefronts = np.concatenate([covariance @ beams, dead], axis=2)
        # A dead sensor's silence would bend every beam. Drowned in noise, it has no say.
        covariance += (
            DROWNING * np.einsum("fii->f", covariance)[:, None, None] * dead @ adjoint(dead)
        )
        background, added = likeliest(self._model, covariance, wavefronts)
        whitener = np.linalg.inv(root := np.linalg.cholesky(background + added))
        levels, self._modes = np.linalg.eigh(whitener @ (covariance + added) @ adjoint(whitener))
        self._loading = max(LEAST_LOADING, sensors / frames)
        self._inverse_levels = 1 / (np.maximum(levels, 0) + self._loading)
        inverse = self._modes * self._inverse_levels[:, None] @ adjoint(self._modes)
        fronts = np.linalg.qr(whitener @ wavefronts)[0]
        self._root, self._whitener, self._inverse, self._known = (
            each.astype(np.complex64) for each in (root, whitener, inverse, fronts)
        )
        cleared = whitener - fronts @ (adjoint(fronts) @ whitener)
        weighed = np.sqrt(self._inverse_levels)[..., None] * (adjoint(self._modes) @ cleared)
        self._stages = [matrix_table(adjoint(each)) for each in (whitener, cleared, weighed)]

    def strongest(self, least_gain: float, least_rise: float) -> Steady | None:
        parts = self._model.parts(PARTS)[:, : self._model.bins]
        peak = climbed(self._places, self._start(), lambda places: parts @ self._heights(places))
        if len(around := self._around(peak.place)) == 0:
            return None
        heights = self._heights(np.vstack([peak.place, around]))
        rises = heights[:, 0] - heights[:, 1:].mean(axis=1)
        rise = float(heights[:, 0].mean() - np.quantile(heights[:, 1:].mean(axis=0), FOOT))
        # From the steps between bins, so that the shape of the source's spectrum does not count.
        variance = BIN_OVERLAP * np.mean((rises[2:] - rises[:-2]) ** 2) / (2 * len(rises))
        gain = float(OVERLAP * rise**2 / (2 * variance + 1e-12))
        if rise <= least_rise or gain < least_gain:
            return None
        beam, room = self._cleared(self._model.beams(peak.place[None]))
        excess = np.expm1(rises / (1 + self._loading)) * (1 + self._loading)
        source = Source(
            peak._replace(covariance=peak.covariance * len(rises) * variance / rise),
            gain,
            fit=self._fit(peak.place, beam, float(excess.mean())),
            power=max(float(excess @ abs2(self._as_wave(beam)).mean(axis=1)), 0.0),
        )
        return Steady(source, room.mean() < LEAST_ROOM or self._repeats(beam, room[:, 0], rise))

    def _start(self) -> Floats:
        if (beams := self._proposals.grid_beams) is not None:
            return np.asarray(self._places.far[self._highest(beams)])
        modes = self._model.for_pairs(adjoint(self._without_known(self._modes)) @ self._whitener)
        weights = self._inverse_levels.mean(axis=1, keepdims=True) - self._inverse_levels
        places = self._proposals.lobes(modes, weights, STARTS)
        return np.asarray(places[self._highest(self._model.beam_vectors(places))])

    def _highest(self, beams: Vectors) -> int:
        whole, cleared, weighed = (self._energies(beams, stage) for stage in self._stages)
        has_room = (cleared / whole).mean(axis=0) >= LEAST_ROOM
        return int(np.where(has_room, self._capon(cleared, weighed).mean(axis=0), -np.inf).argmax())

    def _around(self, place: Floats) -> Floats:
        """Those that the edge of the search pushes half way back are left out."""
        places, middle = self._places, self._model.scales.mean()
        radian = places.grid.steps_a_radian / (2 * middle)
        turns = np.linspace(0, 2 * np.pi, 2 if len(radian) == 1 else 8, endpoint=False)
        ways = np.column_stack([np.cos(turns), np.sin(turns)])[:, : len(radian)] * radian
        moves = ways @ places.tangents_at(place)[: len(radian)]
        around = places.confined(place + np.vstack([size * moves for size in AROUND]))
        apart = 2 * np.pi * middle * (places.leads(around) - places.leads(place)).std(axis=1)
        return np.asarray(around[apart > AROUND[0] / 2])

    def _repeats(self, beam: AnyArray, room: AnyArray, rise: float) -> bool:
        """Whether it hears a known source's waveform again."""
        own, share = (self._cells @ (adjoint(self._whitener) @ beam))[..., 0], -math.expm1(-rise)
        known = self._heard.transpose(2, 0, 1)
        return any(repeats(each, own, room, self._model.crossing, share) for each in known)

    def _fit(self, place: Floats, beam: AnyArray, excess: float) -> float:
        """By the phases that its wavefront has alike in all bins, beyond what their noise explains.

        Its gains cannot be told from the noise's.
        """
        filtered = self._inverse @ beam
        rest = self._without_known(beam - filtered / (adjoint(beam) @ filtered).real)
        sizes = np.linalg.norm(self._as_wave(beam), axis=1, keepdims=True)
        phases = (self._as_wave(rest) * self._model.waves(place[None])[:, 0].conj()).imag / sizes
        chance = BIN_OVERLAP * phases.var(axis=0).sum() / len(phases)
        misfit = np.sum(phases.mean(axis=0) ** 2) - chance * (1 + 3 / math.sqrt(phases.shape[1]))
        return float(1 / (1 + max(misfit, 0) * ((1 + self._loading) / excess) ** 2))

    def _as_wave(self, beam: AnyArray) -> AnyArray:
        """Without any whitening, and with the shape (bins, sensors)."""
        return self._model.coloured(adjoint(self._root @ beam))[:, 0]

    def _heights(self, places: Floats) -> AnyArray:
        """Shape (bins, places)."""
        beams = self._model.beam_vectors(places)
        return self._capon(*(self._energies(beams, stage) for stage in self._stages[1:]))

    def _energies(self, beams: Vectors, stage: AnyArray) -> AnyArray:
        """Shape (bins, places): once whitened, then also cleared, or then also weighed by R⁻¹."""
        energies = transformed(beams.table, stage, self._model.sensors).energies
        return energies[:, : self._model.bins].T

    def _capon(self, cleared: AnyArray, weighed: AnyArray) -> AnyArray:
        """Scaled so that a weak source raises it by its beam's SNR, whatever the loading."""
        return np.asarray(-(1 + self._loading) * np.log(weighed / (cleared + 1e-30) + 1e-9))

    def _cleared(self, beams: AnyArray) -> tuple[AnyArray, AnyArray]:
        """At unit norm again, and the share of each that was left."""
        rest = self._without_known(beams := self._whitener @ beams)
        sizes = abs2(rest).sum(axis=1) + np.float32(1e-30)
        return rest / np.sqrt(sizes)[:, None], sizes / abs2(beams).sum(axis=1)

    def _without_known(self, vectors: AnyArray) -> AnyArray:
        return np.asarray(vectors - self._known @ (adjoint(self._known) @ vectors))
