"""The kernel against the same mixture in plain NumPy."""

import numpy as np
import pytest

from streamdoa.compiler.tables import table_of
from streamdoa.separation import mask_kernel
from streamdoa.separation.mask_kernel import Cells, fitted
from tests.physics import noise


def normalised(shares):
    return shares / shares.sum(axis=0)


def plain_fit(cells, loudness, affinities, priors, activities, recency, rounds, powers):
    """For one bin, with whitened cells as rows."""
    n, energies = cells.shape[1], np.sum(np.abs(cells) ** 2, axis=1)
    units = cells / np.sqrt(energies)[:, None]
    shares, forms = normalised(activities * affinities ** powers[0]), np.ones(activities.shape)
    for _ in range(rounds):
        for k in range(1, len(shares)):
            trusted = shares[k] * loudness / (loudness + mask_kernel.HALF_TRUSTED)
            learnt = units.T * (trusted / forms[k]) @ units.conj()
            prior = np.eye(n) + np.outer(priors[k], priors[k].conj())
            B = trusted.sum() * learnt / np.trace(learnt)
            B += mask_kernel.PRIOR_CELLS * prior / np.trace(prior)
            B /= np.linalg.det(B).real ** (1 / n)
            forms[k] = np.sum(units.conj() * np.linalg.solve(B, units.T).T, axis=1).real
        shares = normalised(activities / forms ** powers[1])
    is_background = np.arange(len(shares))[:, None] == 0
    steady = mask_kernel.HALF_NOISE / (loudness + mask_kernel.HALF_NOISE)
    masks = normalised(shares * np.where(is_background, mask_kernel.KEPT_DIFFUSE, 1))
    masks = masks * (1 - steady) + is_background * steady
    return shares, masks, [cells.T * (m**2 * recency) @ cells.conj() for m in masks]


@pytest.mark.parametrize("seed", range(12))
def test_it_agrees_at_any_size(seed):
    rng = np.random.default_rng(seed)
    bins, n, classes = rng.integers(1, 5), rng.integers(2, 17), rng.integers(2, 7)
    frames = 32 * rng.integers(1, 6)
    priors, whiteners = noise(rng, bins, classes, n), np.eye(n) + 0.1 * noise(rng, bins, n, n)
    spectra = 0.3 * noise(rng, bins, frames, n)
    spectra += priors[:, rng.integers(classes, size=frames)] * noise(rng, bins, frames, 1)
    loudness, recency = rng.exponential(20, (bins, frames)), rng.uniform(0.1, 1, frames)
    affinities = rng.uniform(0.5, 2, (classes, bins, frames))
    activities = rng.uniform(0.01, 1, (classes, frames))
    rounds, powers = rng.integers(1, 4, bins), rng.integers(1, [9, 7]).tolist()

    def table(values):
        return table_of(values.reshape(len(values), -1), np.float32)

    tables = map(table, (spectra.transpose(2, 0, 1), loudness[None], affinities))
    more = table(activities), table(recency[None]), rounds, *powers
    fit = fitted(Cells(*tables, whiteners.astype(np.complex64), priors, *more))
    for f in range(bins):
        given = spectra[f] @ whiteners[f], loudness[f], affinities[:, f], priors[f]
        shares, masks, covariances = plain_fit(*given, activities, recency, rounds[f], powers)
        assert fit.shares.reshape(classes, bins, -1)[:, f] == pytest.approx(shares, abs=2e-3)
        assert fit.masks.reshape(classes, bins, -1)[:, f] == pytest.approx(masks, abs=2e-3)
        assert np.abs(fit.covariances[f] - covariances).max() < 1e-3 * np.abs(covariances).max()
