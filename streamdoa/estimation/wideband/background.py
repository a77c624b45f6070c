"""A long block's background, fitted closely enough to show sources far below it."""

from itertools import product

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.cell_model import adjoint

ROUNDS = 4
# Each sensor's own noise is at least this share of its bin's power.
QUIETEST = 1e-7
# Errors in the array leak a field into patterns that it should not have. Own noise of this share
# of the field hides that.
LEAKED = 0.25


def likeliest(fields: AnyArray, covariance: AnyArray, known: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The sum of `CellModel.noise_fields` that best fits each bin, and the noise that hides leaks.

    Only what lies outside the `known` wavefronts counts, and M is the sum's inverse there. Fisher
    scoring then solves Σₗ tr(M·Gₖ·M·Gₗ)·powerₗ = tr(M·Gₖ·M·R) for the fields G.
    """
    own, seen = fields[1], np.linalg.qr(known)[0]
    levels = np.einsum("fii->f", covariance).real / np.einsum("fii->f", own).real
    least, background = QUIETEST * (levels + QUIETEST * levels.max()) + 1e-30, fields.sum(axis=0)
    for _ in range(ROUNDS):
        inverse = np.linalg.inv(background)
        pulled = inverse @ seen
        inverse -= pulled @ np.linalg.solve(adjoint(seen) @ pulled, adjoint(pulled))
        parts = inverse @ np.concatenate([fields, covariance[None]])
        traces = np.einsum("kfij,lfji->fkl", parts[:-1], parts).real
        powers = _not_negative(traces[..., :-1], traces[..., -1]).T
        powers[1] = np.maximum(powers[1], least + 1e-3 * powers.sum(axis=0))
        background = np.einsum("kf,kfij->fij", powers, fields)
    return background, LEAKED * (powers[0] + powers[2])[:, None, None] * own


def _not_negative(normal: Floats, moments: Floats) -> Floats:
    """Least squares for a stack of small systems, by trying each set of unknowns."""
    size = moments.shape[1]
    used = np.array(list(product([0, 1], repeat=size)))[:, None]
    diagonal = np.eye(size) * (normal * 1e-6 + 1 - used[..., None] + 1e-300)
    systems = normal * used[..., None] * used[..., None, :] + diagonal
    solved = np.linalg.solve(systems, (moments * used)[..., None])[..., 0]
    gains = np.where((solved >= 0).all(axis=2), np.sum(solved * moments, axis=2), -1)
    return np.asarray(solved[gains.argmax(axis=0), np.arange(len(moments))])
