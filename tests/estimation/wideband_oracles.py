"""The wideband kernels in plain NumPy. Cells have the shape (bins, frames, sensors)."""

import numpy as np

from streamdoa.estimation.array.angles import angles_deg, unit_vectors, wrap_degrees
from streamdoa.estimation.wideband import likelihood
from streamdoa.estimation.wideband.box_scores import LAGS_A_WAVELENGTH
from streamdoa.estimation.wideband.cell_model import abs2, adjoint
from streamdoa.estimation.wideband.places import SLOWEST


def unit(cells):
    return cells / np.linalg.norm(cells, axis=-1, keepdims=True)


def principal_wave(cells, precisions):
    """By the power method from the loudest cell, in the background that suits each bin best."""
    bins = np.arange(len(cells))
    best = np.einsum("fm,fmk->fk", abs2(cells).sum(axis=1), precisions).argmin(axis=1)
    scaling = np.sqrt(precisions[bins, None, :, best])
    white = cells.astype(complex) * scaling
    wave = white[bins, abs2(cells).sum(axis=2).argmax(axis=1)][:, None]
    return unit(wave @ np.linalg.matrix_power(adjoint(white) @ white, 6) / scaling)


def log_background(cells, precisions):
    return -cells.shape[2] * np.log((abs2(cells) @ precisions).min(axis=2))


def log_ratios(shares, log_background, sensors, dimensions):
    """`shares` have the shape (bins, frames, places)."""
    strength = likelihood.STRENGTH * sensors
    logs = -dimensions * np.log(1 - shares * strength / (1 + strength))
    logs -= log_background[..., None] + np.log1p(strength)
    least, most = np.log([likelihood.SMALLEST_RATIO, likelihood.LARGEST_RATIO])
    beyond = np.clip((logs - most) / dimensions, 0, np.log(likelihood.LEEWAY))
    return np.clip(logs, least, most) + beyond


def fitted_priors(ratios, weights, priors, before):
    for _ in range(likelihood.ROUNDS):
        priors = priors * (ratios @ (weights / weights.sum() / (priors @ ratios)))
        priors = np.maximum(priors, likelihood.LEAST_PRIOR)
    return weights @ np.log(priors @ ratios / before), priors


def aligned_sums(cells, wave, weights):
    aligned = cells * wave.conj()
    along = aligned.sum(axis=2, keepdims=True)
    aligned += (1 - abs2(wave)) * along / cells.shape[2]
    factors = along.conj() * weights[..., None] / abs2(aligned).sum(axis=2, keepdims=True)
    return (factors * aligned).sum(axis=1), np.abs(factors).sum(axis=(1, 2))


def completed(grid, vectors):
    seen = vectors @ grid.seen.T @ grid.seen
    sizes = np.linalg.norm(seen, axis=-1, keepdims=True)
    if len(grid.seen) == 3:
        return seen / sizes
    side = np.where(vectors @ grid.front < -1e-9, -1, 1)[..., None]
    return seen / np.maximum(sizes, 1) + side * np.sqrt(np.maximum(1 - sizes**2, 0)) * grid.front


def confined(places, points):
    grid, box, vectors = places.grid, places.grid.box, points[:, :3]
    azimuth, elevation = angles_deg(completed(grid, vectors))
    turn = np.clip(wrap_degrees(azimuth - box.middle_deg), -box.half_width_deg, box.half_width_deg)
    directions = unit_vectors(box.middle_deg + turn, np.clip(elevation, *box.elevation_deg))
    if len(grid.seen) == 2 and grid.coarseness > 1:
        sizes = np.clip(np.linalg.norm(vectors @ grid.seen.T, axis=1), 1, SLOWEST)
        directions *= np.where(np.abs(directions @ grid.front) < 1e-3, sizes, 1)[:, None]
    return np.column_stack([directions, np.clip(points[:, 3], 0, places.nearest)])


def box_scores(response, points, pairs, correlations):
    """`points` have the shape (boxes, 1 + axes, 4). With the scores come the levels needed."""
    _, most, lags = correlations.shape
    leads = response.paths(points[..., :3], points[..., 3])[0] * LAGS_A_WAVELENGTH
    delays = leads[..., pairs[:, 0]] - leads[..., pairs[:, 1]]
    widths = 2 * np.abs(delays[:, 1:] - delays[:, :1]).sum(axis=1)
    wanted = (np.log2(widths + 1) + 0.5).astype(int)
    levels = np.minimum(wanted, most - 1)
    starts = np.clip(np.rint(delays[:, 0] + (lags - 2**levels) / 2).astype(int), 0, lags - 1)
    return correlations[np.arange(len(pairs)), levels, starts].sum(axis=1), 1 + wanted.max()
