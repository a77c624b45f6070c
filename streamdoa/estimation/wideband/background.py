"""A long block's background, fitted closely enough to show sources far below it."""

from itertools import product

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.cell_model import CellModel, adjoint

ROUNDS = 4
# Each sensor's own noise is at least this share of its bin's power.
QUIETEST = 1e-7
# Errors in the array leak a field into patterns that it should not have. Own noise of this share
# of the field hides that.
LEAKED = 0.25


def likeliest(model: CellModel, covariance: AnyArray, known: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The sum of `CellModel.noise_fields` that best fits each bin, and the noise that hides leaks.

    Only what lies outside the `known` wavefronts counts, and M is the sum's inverse there. Fisher
    scoring then solves Σₗ tr(M·Gₖ·M·Gₗ)·powerₗ = tr(M·Gₖ·M·R) for the fields G.
    """
    fields, seen = model.noise_fields.copy(), np.linalg.qr(known)[0]
    alone, noisiness = model.whitened(np.eye(model.sensors)), np.ones(model.sensors)
    levels = np.einsum("fii->f", covariance).real / np.einsum("fii->f", fields[1]).real
    least, background = QUIETEST * (levels + QUIETEST * levels.max()) + 1e-30, fields.sum(axis=0)
    powers = np.ones(fields.shape[:2])
    for turn in range(ROUNDS):
        inverse = np.linalg.inv(background)
        pulled = inverse @ seen
        inverse -= pulled @ np.linalg.solve(adjoint(seen) @ pulled, adjoint(pulled))
        if turn > 0:  # Each sensor's own noise has one level in all bins.
            filters = alone @ inverse
            both = np.array([filters @ covariance * filters.conj(), filters * alone.conj()])
            heard, expected = np.einsum("f,xfmk->xm", powers[1], both).real
            noisiness *= np.clip(heard / np.maximum(expected, 1e-300), 1 / 3, 3)
            fields[1] = adjoint(alone) * (noisiness / np.median(noisiness)) @ alone
        parts = inverse @ np.concatenate([fields, covariance[None]])
        traces = np.einsum("kfij,lfji->fkl", parts[:-1], parts).real
        powers = _not_negative(traces[..., :-1], traces[..., -1]).T
        powers[1] = np.maximum(powers[1], least + 1e-3 * powers.sum(axis=0))
        background = np.einsum("kf,kfij->fij", powers, fields)
    return background, LEAKED * (powers[0] + powers[2])[:, None, None] * model.noise_fields[1]


def _not_negative(normal: Floats, moments: Floats) -> Floats:
    """Least squares for a stack of small systems, by trying each set of unknowns."""
    size = moments.shape[1]
    used = np.array(list(product([0, 1], repeat=size)))[:, None]
    diagonal = np.eye(size) * (normal * 1e-6 + 1 - used[..., None] + 1e-300)
    systems = normal * used[..., None] * used[..., None, :] + diagonal
    solved = np.linalg.solve(systems, (moments * used)[..., None])[..., 0]
    gains = np.where((solved >= 0).all(axis=2), np.sum(solved * moments, axis=2), -1)
    return np.asarray(solved[gains.argmax(axis=0), np.arange(len(moments))])
