"""Propose places from the correlations of pairs of sensors, where a grid would be too large.

A place's steered power is the sum of each pair's correlation at its delay. So a box of places can
reach no more than the sum of each pair's highest correlation over the box's delays. The search
keeps the boxes that promise most, and halves them until they are finer than the beam.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.signal import CZT

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.places import Places

LAGS_A_WAVELENGTH = 10
# The pairs of a large array are thinned, until they have about so many lags in all.
LEAST_PAIRS, MOST_PAIRS, MOST_LAGS = 24, 120, 400_000
# The search starts from about so many boxes, and keeps as many as have so many pairs in all.
FIRST_BOXES, KEPT_PAIRS, MOST_KEPT = 6000, 3000, 256
# Boxes this many times as wide as the grid's gaps leave no hole, even along its edges.
COVER = 1.5
# In steps: the size of the last boxes, and how far apart two proposals are.
FINEST, APART = 0.4, 1.5


class _Boxes(NamedTuple):
    middles: AnyArray
    sizes: Floats  # In steps, along each axis. It is 0 along one that is not searched.
    entries: AnyArray  # For each box and pair: its place in `PairSearch.correlations`.


class PairSearch:
    """`scales` are the bins' frequencies over the top of the band."""

    def __init__(self, places: Places, scales: Floats) -> None:
        self._places, distances = places, places.response.distances()
        self._reach = math.ceil(1.1 * LAGS_A_WAVELENGTH * distances.max()) + 2
        self._lags = lags = 2 * self._reach + 1
        first, second = np.triu_indices(len(distances), 1)
        most = min(max(MOST_LAGS // lags, LEAST_PAIRS, 2 * len(distances)), MOST_PAIRS)
        chosen = np.random.default_rng(0).permutation(len(first))[:most]
        self.pairs = first[chosen], second[chosen]
        self._kept = min(KEPT_PAIRS // len(chosen), MOST_KEPT)
        step = np.diff(scales).min()
        self._bins = np.rint((scales - scales[0]) / step).astype(int)
        turn = 2j * np.pi * step / LAGS_A_WAVELENGTH
        self._transform = CZT(self._bins[-1] + 1, lags, np.exp(-turn), np.exp(-turn * self._reach))
        delays = (np.arange(lags) - self._reach) / LAGS_A_WAVELENGTH
        self._carrier = np.exp(-2j * np.pi * scales[0] * delays)
        self._levels = lags.bit_length()  # For now. The first boxes show how many are needed.
        self._far, self._near = self._first_boxes(False), self._first_boxes(True)
        highest = max(int(each.entries.max(initial=0)) for each in (self._far, self._near))
        self._levels = 1 + highest // (lags * len(chosen))

    def correlations(self, cells: AnyArray, weights: AnyArray) -> AnyArray:
        """Shape (levels, pairs, lags): the highest over 2^level lags, less its mean.

        `cells` has the shape (bins, chosen, sensors), and `weights` the shape (bins, chosen).
        """
        products = (cells * weights[..., None]).transpose(0, 2, 1) @ cells.conj()
        spectra = np.zeros((len(self.pairs[0]), self._transform.n), complex)
        spectra[:, self._bins] = products[:, self.pairs[0], self.pairs[1]].T
        table = np.empty((self._levels, len(spectra), self._lags), np.float32)
        table[0] = (self._transform(spectra) * self._carrier).real
        for level in range(1, self._levels):
            table[level], half = table[level - 1], 1 << level - 1
            np.maximum(
                table[level, :, :-half], table[level - 1, :, half:], out=table[level, :, :-half]
            )
        # Otherwise a box that spans many lags would win by its noise.
        return np.asarray(table - table.mean(axis=2, keepdims=True))

    def best(self, correlations: AnyArray, is_near: bool, count: int) -> Floats:
        """Up to `count` places of separate peaks, the highest first."""
        boxes = self._near if is_near else self._far
        while True:
            scores = correlations.take(boxes.entries).sum(axis=1)
            kept = np.argpartition(-scores, min(self._kept, len(scores) - 1))[: self._kept]
            middles = boxes.middles[kept[np.argsort(-scores[kept])]]
            if boxes.sizes.max() <= FINEST:
                return self._separate(middles, count)
            is_halved = boxes.sizes > max(FINEST, boxes.sizes.max() / 2)
            corners = np.array(list(product(*([-1, 1] if each else [0] for each in is_halved))))
            moves = corners * boxes.sizes / 4 @ self._places.tangents(middles)
            halves = self._places.confined((middles[:, None] + moves).reshape(-1, 4))
            boxes = self._boxes(halves, boxes.sizes / (1 + is_halved))

    def _first_boxes(self, is_near: bool) -> _Boxes:
        places = self._places
        sizes, middles = np.zeros(places.axes), places.far
        sizes[: len(places.grid.step)] = COVER * places.grid.coarseness
        if is_near and places.nearest:
            layers = math.ceil(min(places.near_steps, FIRST_BOXES / len(middles)))
            sizes[-1], middles = places.near_steps / layers, np.tile(middles, (layers, 1))
            nearness = (np.arange(layers) + 0.5) / layers * places.nearest
            middles[:, 3] = np.repeat(nearness, len(places.far))
        return self._boxes(middles, sizes)

    def _boxes(self, middles: Floats, sizes: Floats) -> _Boxes:
        places, (first, second) = self._places, self.pairs
        edges = middles[:, None] + places.tangents(middles) * sizes[:, None] / 2
        points = places.probed(np.concatenate([middles[:, None], edges], axis=1))
        leads = places.leads(points.astype(np.float32)) * LAGS_A_WAVELENGTH
        delays = leads[..., first] - leads[..., second]
        widths = 2 * np.abs(delays[:, 1:] - delays[:, :1]).sum(axis=1)
        levels = np.minimum(np.log2(widths + 1) + 0.5, self._levels - 1).astype(np.int32)
        starts = np.rint(delays[:, 0] + (self._reach + 0.5) - 0.5 * (1 << levels)).astype(np.int32)
        rows = levels * len(first) + np.arange(len(first), dtype=np.int32)
        return _Boxes(middles, sizes, rows * self._lags + np.clip(starts, 0, self._lags - 1))

    def _separate(self, ranked: Floats, count: int) -> Floats:
        phases, chosen = 2 * np.pi * self._places.leads(ranked), list[int]()
        is_free = np.ones(len(ranked), bool)
        while is_free.any() and len(chosen) < count:
            chosen.append(int(is_free.argmax()))
            is_free &= (phases - phases[chosen[-1]]).std(axis=1) > APART
        return ranked[chosen]
