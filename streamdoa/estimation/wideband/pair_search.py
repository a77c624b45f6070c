"""Propose places from the correlations of pairs of sensors, where a grid would be too large.

A place's steered power is the sum of each pair's correlation at its delay. So a box of places can
reach no more than the sum of each pair's highest correlation over the box's delays. The search
keeps the boxes that promise most, and halves them until they are finer than the beam.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft

from streamdoa.compiler.tables import Table, table_of
from streamdoa.estimation.array.response import phasors
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.box_scores import LAGS_A_WAVELENGTH, box_scores
from streamdoa.estimation.wideband.places import Places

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
    table: Table  # As `box_scores` takes them.


class _LagTransform:
    """From evenly spaced bins to the lags within `reach`, by Bluestein's chirp z-transform.

    SciPy's has only double precision, and takes half a second to import.
    """

    def __init__(self, lowest: float, step: float, bins: int, reach: int) -> None:
        def chirp(n: AnyArray) -> AnyArray:
            return phasors(n**2 * (step / (2 * LAGS_A_WAVELENGTH)))

        # For bin k and lag n, k·n = (k² + n² − (n − k)²) / 2, which makes the sum a convolution.
        lags, gaps = np.arange(-reach, reach + 1), np.arange(1 - bins - reach, reach + 1)
        self._length, self._wanted = fft.next_fast_len(len(gaps)), slice(bins - 1, len(gaps))
        self._before = chirp(np.arange(bins)).conj().astype(np.complex64)
        self._filter = fft.fft(chirp(gaps), self._length).astype(np.complex64)
        after = chirp(lags) * phasors(lowest * lags / LAGS_A_WAVELENGTH)
        self._after = after.conj().astype(np.complex64)

    def __call__(self, spectra: AnyArray) -> AnyArray:
        """Re Σ spectrum·exp(−2πj·frequency·delay), for each row."""
        filtered = fft.fft(spectra * self._before, self._length) * self._filter
        sums = fft.ifft(filtered, overwrite_x=True)[:, self._wanted] * self._after
        return np.ascontiguousarray(sums.real)


class PairSearch:
    """`scales` are the bins' frequencies over the top of the band."""

    def __init__(self, places: Places, scales: Floats) -> None:
        self._places, distances = places, places.response.distances()
        reach = math.ceil(1.1 * LAGS_A_WAVELENGTH * distances.max()) + 2
        self._lags = lags = 2 * reach + 1
        first, second = np.triu_indices(len(distances), 1)
        most = min(max(MOST_LAGS // lags, LEAST_PAIRS, 2 * len(distances)), MOST_PAIRS)
        chosen = np.random.default_rng(0).permutation(len(first))[:most]
        self._pairs = np.column_stack([first[chosen], second[chosen]])
        self._positions = np.array(places.response.positions, float, order="C")
        self._kept = min(KEPT_PAIRS // len(chosen), MOST_KEPT)
        step = np.diff(scales).min()
        self._bins = np.rint((scales - scales[0]) / step).astype(int)
        self._transform = _LagTransform(scales[0], step, self._bins[-1] + 1, reach)
        self._far, self._near = self._first_boxes(False), self._first_boxes(True)
        blank = np.zeros((len(chosen), 1, 1), np.float32)
        needed = max(self._scores(each, blank)[1] for each in (self._far, self._near))
        self._levels = min(needed, lags.bit_length())

    def correlations(self, cells: AnyArray, weights: AnyArray) -> AnyArray:
        """Shape (pairs, levels, lags): the highest over 2^level lags, less its mean.

        `cells` has the shape (bins, chosen, sensors), and `weights` the shape (bins, chosen).
        """
        products = (cells * weights[..., None]).transpose(0, 2, 1) @ cells.conj()
        spectra = np.zeros((len(self._pairs), self._bins[-1] + 1), np.complex64)
        spectra[:, self._bins] = products[:, self._pairs[:, 0], self._pairs[:, 1]].T
        table = np.empty((len(spectra), self._levels, self._lags), np.float32)
        table[:, 0] = highest = self._transform(spectra)
        for level in range(1, self._levels):
            half = 1 << level - 1
            highest[:, :-half] = np.maximum(highest[:, :-half], highest[:, half:])
            table[:, level] = highest
        # Otherwise a box that spans many lags would win by its noise.
        table -= table.mean(axis=2, keepdims=True)
        return table

    def best(self, correlations: AnyArray, is_near: bool, count: int) -> Floats:
        """Up to `count` places of separate peaks, the highest first."""
        boxes = self._near if is_near else self._far
        while True:
            scores = self._scores(boxes, correlations)[0][: len(boxes.middles)]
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
        edges = middles[:, None] + self._places.tangents(middles) * (sizes[:, None] / 2)
        points = self._places.probed(np.concatenate([middles[:, None], edges], axis=1))
        return _Boxes(middles, sizes, table_of(points.reshape(len(points), -1).T, np.float32))

    def _scores(self, boxes: _Boxes, correlations: AnyArray) -> tuple[AnyArray, int]:
        return box_scores(boxes.table, self._positions, self._pairs, correlations)

    def _separate(self, ranked: Floats, count: int) -> Floats:
        phases, chosen = 2 * np.pi * self._places.leads(ranked), list[int]()
        is_free = np.ones(len(ranked), bool)
        while is_free.any() and len(chosen) < count:
            chosen.append(int(is_free.argmax()))
            is_free &= (phases - phases[chosen[-1]]).std(axis=1) > APART
        return ranked[chosen]
