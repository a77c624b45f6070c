"""Each wideband kernel against its NumPy form, over random sizes and settings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamdoa import SensorArray
from streamdoa.compiler.tables import table_of
from streamdoa.estimation.wideband import lane_vectors, likelihood, onset_cells
from streamdoa.estimation.wideband.box_scores import LAGS_A_WAVELENGTH, box_scores
from streamdoa.estimation.wideband.cell_model import abs2, adjoint
from streamdoa.estimation.wideband.choosing import highest
from streamdoa.estimation.wideband.direction_grid import DirectionGrid
from streamdoa.estimation.wideband.lane_model import LaneModel
from streamdoa.estimation.wideband.onset_cells import Onsets
from streamdoa.estimation.wideband.onsets import sharpest_onsets
from streamdoa.estimation.wideband.pair_search import _LagTransform
from streamdoa.estimation.wideband.places import Places
from streamdoa.estimation.wideband.stft import Stft
from streamdoa.estimation.wideband.wavefronts import aligned_sums
from tests.estimation import wideband_oracles as oracle

pytestmark = pytest.mark.parametrize("seed", range(12))


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


def random_places(rng, count):
    directions = oracle.unit(rng.normal(size=(count, 3)))
    return np.column_stack([directions, rng.uniform(0, 0.3, count) * rng.integers(2, size=count)])


def as_vectors(cells):
    return lane_vectors.Vectors.of_spectra(cells.swapaxes(0, 1).copy(), np.arange(len(cells)))


class Scene:
    """A source that comes and goes, in noise. Every third has a pattern, or a measured noise."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        sensors, self.bins = rng.choice([3, 4, 5, 8, 13, 33]), int(rng.choice([3, 32, 33, 70]))
        frames = rng.choice([1, 2, 3, 7, 30, 140])
        array = SensorArray.from_positions(xyz := rng.normal(size=(sensors, 3)))
        if seed % 3 == 1:
            array = array.with_pattern(lambda directions, _: 2 + 0.3j * directions @ xyz.T)
        quiet = noise(rng, self.bins, 2 * sensors, sensors).astype(complex)
        measured = adjoint(quiet) @ quiet if seed % 3 == 2 else None
        self.model = LaneModel(array.response, np.linspace(0.1, 1, self.bins), measured, 0.02)
        self.places = random_places(rng, rng.integers(1, 9))
        sound = noise(rng, self.bins, frames, 1) ** 3 * self.model.waves(self.places[:1])
        self.cells = noise(rng, self.bins, frames, sensors) + sound
        self.whitened = self.model.whitened(self.cells)


def test_cells_are_the_spectra_of_windowed_frames(seed):
    rng, is_complex = np.random.default_rng(seed), seed % 2
    samples = noise(rng, rng.integers(2, 9), rng.integers(300, 9000)).T
    samples = samples if is_complex else samples.real
    band = rng.uniform(-4000 * is_complex, 1000), rng.uniform(3000, 8000)
    stft = Stft.design(16_000, band, len(samples), 1e-4)
    length, window = len(stft.window), stft.window.astype(float)
    starts = range(0, len(samples) - length + 1, length // 2)
    wanted = np.fft.fft([samples[at : at + length].T * window for at in starts])[..., stft.bins]
    wanted = wanted.transpose(2, 0, 1) * np.sqrt((2 - is_complex) / length / (window @ window))
    cells = lane_vectors.Vectors.of_spectra(stft.spectra(samples), stft.indices)
    assert_allclose(stft.cells(samples), wanted, atol=1e-6)
    assert_allclose(cells.by_bin(bins := len(wanted)), wanted, atol=1e-6)
    assert_allclose(cells.energies[:, :bins].T, abs2(wanted).sum(axis=2), rtol=1e-4, atol=1e-9)
    assert not cells.table[..., bins:].any()


def test_whitening_and_beams(seed):
    scene = Scene(seed)
    model, bins, size = scene.model, scene.bins, np.abs(scene.whitened).max()
    whitened = model.whitened_vectors(as_vectors(scene.cells).table)
    assert_allclose(whitened.by_bin(bins), scene.whitened, atol=1e-5 * size)
    assert_allclose(whitened.energies[:, :bins].T, abs2(scene.whitened).sum(axis=2), rtol=1e-4)
    coloured = model.coloured_vectors(whitened.table).by_bin(bins)
    assert_allclose(coloured, scene.cells, atol=1e-4 * size)
    beams, wanted = model.beam_vectors(scene.places), scene.whitened @ model.beams(scene.places)
    assert_allclose(lane_vectors.outputs(whitened, beams).T[:bins], wanted, atol=1e-4 * size)
    powers = lane_vectors.output_powers(whitened, beams).T[:bins]
    assert_allclose(powers, abs2(wanted), atol=1e-4 * size**2)


def test_the_highest_of_each_column(seed):
    rng = np.random.default_rng(seed)
    values = table_of(rng.integers(50, size=rng.integers(1, 90, 2)), np.float32)
    rows, best = highest(values, count := int(rng.integers(1, 1 + len(values))))
    assert np.array_equal(best, -np.sort(-values, axis=0)[:count])
    assert np.array_equal(best, np.take_along_axis(values, rows.astype(int), axis=0))
    assert np.diff(np.sort(rows, axis=0), axis=0).all()


def test_onsets_and_steady_parts(seed):
    scene = Scene(seed)
    onsets, bins = Onsets(scene.model, as_vectors(scene.whitened)), np.arange(scene.bins)[:, None]
    frames, weights = sharpest_onsets(abs2(scene.whitened).sum(axis=2))
    order = np.argsort(-weights, axis=1)
    frames, weights = frames[bins, order], weights[bins, order]
    weights *= weights > onset_cells.LEAST_WEIGHT
    assert_allclose(onsets.by_bin(onsets.weights)[:, :-1], weights, atol=1e-5)
    assert not onsets.as_table(onsets.weights)[:, scene.bins :].any()
    chosen, cells = onsets.by_bin(onsets.frames)[:, :-1], onsets.cells.by_bin(scene.bins)
    assert np.array_equal(np.sort(chosen), np.sort(np.where(weights > 0, frames, -1)))
    wanted = oracle.unit(scene.whitened[bins, chosen])
    assert_allclose(cells[:, :-1][chosen >= 0], wanted[chosen >= 0], atol=1e-5)
    steady = oracle.principal_wave(scene.whitened, scene.model.precisions)
    assert_allclose(cells[:, -1:], steady, atol=1e-3)


@pytest.mark.slow(sample=2)
@pytest.mark.parametrize("is_nulled", [False, True])
def test_ratios(seed, is_nulled):
    scene = Scene(seed)
    model, beams = scene.model, scene.model.beams(scene.places)
    null = oracle.unit(noise(scene.rng, scene.bins, 1, model.sensors))
    onsets = Onsets(model, as_vectors(scene.whitened), as_vectors(null) if is_nulled else None)
    cells = onsets.cells.by_bin(scene.bins).astype(complex)
    shares, background = abs2(cells @ beams), oracle.log_background(cells, model.precisions)
    if is_nulled:
        assert np.abs(cells @ adjoint(null)).max() < 1e-4
        shares /= np.maximum(1 - abs2(null @ beams), onset_cells.LEAST_ROOM)
        background = np.maximum(background, 0)
    wanted = oracle.log_ratios(shares, background, model.sensors, model.sensors - is_nulled)
    ratios = onsets.ratios(model.beam_vectors(scene.places))
    assert_allclose(
        np.log([onsets.by_bin(each) for each in ratios]), wanted.transpose(2, 0, 1), atol=0.01
    )
    assert np.isfinite(ratios).all() and ratios.min() > 0


def test_gains_and_priors(seed):
    rng = np.random.default_rng(seed)
    count, chosen, columns = (
        rng.integers(1, 9),
        rng.integers(1, 26),
        lane_vectors.LANES * rng.integers(1, 4),
    )
    ratios = np.exp(rng.uniform(-50, 3 * seed, (count, chosen * columns)), dtype=np.float32)
    scales, weights = rng.random((2, chosen, columns), np.float32)
    wanted = (weights * np.log1p(ratios.reshape(-1, chosen, columns) * scales.astype(float))).sum(
        axis=1
    )
    assert_allclose(likelihood.gains_by_bin(ratios, scales, weights), wanted, rtol=1e-5, atol=1e-6)
    ratios[0], priors = 1, rng.dirichlet(np.ones(count)).astype(np.float32)
    weights, before = weights.reshape(1, -1), scales.reshape(1, -1) + np.float32(0.1)
    gain, fitted = likelihood.fitted_priors(ratios, weights, priors, before)
    wanted = oracle.fitted_priors(ratios.astype(float), weights[0], priors, before[0])
    assert gain == pytest.approx(wanted[0], rel=1e-4, abs=1e-3)
    assert_allclose(fitted, wanted[1], rtol=1e-3)


@pytest.mark.slow(sample=4)
def test_aligned_wavefronts(seed):
    scene = Scene(seed)
    weights, place = scene.rng.random(scene.cells.shape[:2]), scene.places[:1]
    sums, counts = aligned_sums(
        as_vectors(scene.cells), scene.model.wave_table(place), table_of(weights.T, np.float32)
    )
    wanted = oracle.aligned_sums(scene.cells, scene.model.waves(place), weights)
    assert_allclose(sums.T[: scene.bins], wanted[0], rtol=1e-3, atol=1e-3)
    assert_allclose(counts[: scene.bins], wanted[1], rtol=1e-3, atol=1e-4)


def test_confining(seed):
    rng = np.random.default_rng(seed)
    extent = [(0, 1, 0), (1, 1, 0), (0, 1, 1), (1, 1, 1)][seed % 4]
    array = SensorArray.from_positions(rng.normal(size=(7, 3)) * extent * rng.choice([0.5, 4]))
    sector = (-50, 70) if rng.integers(2) else None
    heights = (10, 60) if seed % 4 and rng.integers(2) else None
    places = Places(DirectionGrid.of(array, sector, heights, 100), array.response, 3.0)
    points = rng.normal(size=(200, 4)) * [0.7, 0.7, 0.7, 0.3]
    assert_allclose(places.confined(points), oracle.confined(places, points), atol=1e-9)
    completed = places.bounds.completed(points)[:, :3]
    assert_allclose(completed, oracle.completed(places.grid, points[:, :3]), atol=1e-9)


def test_the_scores_of_boxes(seed):
    rng = np.random.default_rng(seed)
    response = SensorArray.from_positions(
        rng.normal(size=(sensors := rng.integers(2, 20), 3))
    ).response
    pairs = rng.integers(sensors, size=(rng.integers(1, 40), 2))
    shape = len(pairs), rng.integers(1, 6), 2 * rng.integers(5, 60) + 1
    correlations = rng.normal(size=shape).astype(np.float32)
    points = random_places(rng, 150)[:, None].repeat(rng.integers(2, 5), axis=1)
    points[:, 1:] += 10 ** rng.uniform(-2, -1) * rng.normal(size=points[:, 1:].shape)
    table = table_of(points.reshape(len(points), -1).T, np.float32)
    scores, levels = box_scores(table, response.positions.copy(), pairs, correlations)
    wanted, needed = oracle.box_scores(response, points, pairs, correlations)
    # In single precision a delay may round to the next lag.
    assert np.sum(np.abs(scores[: len(points)] - wanted) > 1e-4) <= 1 and levels == needed


def test_the_transform_to_lags(seed):
    rng = np.random.default_rng(seed)
    bins, reach, lowest = rng.integers(3, 400), rng.integers(2, 300), rng.random()
    spectra, step = noise(rng, 3, bins), (1 - lowest) / bins
    cycles = np.outer(lowest + step * np.arange(bins), np.arange(-reach, reach + 1))
    wanted = spectra @ np.exp(-2j * np.pi * cycles / LAGS_A_WAVELENGTH)
    assert_allclose(_LagTransform(lowest, step, bins, reach)(spectra), wanted.real, atol=1e-4)
