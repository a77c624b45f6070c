"""Complex least-angle regression (c-LARS) in double precision, written for reading.

This is step 1 of Algorithm 1 in Tabassum and Ollila, "Simultaneous signal subspace rank and model
selection with an application to single-snapshot source localization", EUSIPCO 2018. It is also the
oracle that the compiled kernel is tested against.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation import checks
from streamdoa.estimation.checks import Complexes, Floats, Integers
from streamdoa.estimation.phrases import counted, listed

# A column with less than this share of its energy outside the active columns' span adds nothing.
DEPENDENT_SHARE = 1e-10
# A residual with less than this share of the snapshot's energy (-100 dB) counts as an exact fit.
EXACT_FIT_SHARE = 1e-10


@dataclass(frozen=True)
class LarsPath:
    """The result of `clars_path`: a series of models, each with one more column than the last.

    Attributes:
        knots: The penalties λ₀ ≥ λ₁ ≥ … at which columns enter.
        order: Column `order[k]` enters at `knots[k]`, so model k is `order[:k]`. If the path ends
            at λ = 0, no column enters there, and `order` is one shorter than `knots`.
        coefficients: The solution β at each knot, of shape (columns, knots), on the scale of X.
    """

    knots: Floats
    order: Integers
    coefficients: Complexes

    def __repr__(self) -> str:
        return (
            f"<LarsPath: {counted(len(self.knots), 'knot')}, order {listed(self.order.tolist())}>"
        )


def clars_path(
    X: ArrayLike, y: ArrayLike, max_steps: int | None = None, weights: ArrayLike | None = None
) -> LarsPath:
    """Run complex least-angle regression (c-LARS), and return its `LarsPath`.

    It follows the minimum of ½‖y − Xβ‖² + λ·Σ wⱼ|βⱼ| as λ falls, and one column enters at each
    step. As in the paper, the columns are scaled to unit norm for the path, and no column ever
    leaves.

    Args:
        X: The dictionary: any complex matrix of shape (n, p).
        y: The measurement, of shape (n,).
        max_steps: The most steps to take. The default, and the limit, is min(n − 1, p).
        weights: A positive penalty weight w for each column. The default is 1.
    """
    dictionary, snapshot = checked_problem(X, y)
    n, p = dictionary.shape
    steps = min(n - 1, p)
    if max_steps is not None:
        steps = min(steps, checks.whole_number("max_steps", max_steps, 0))
    norms = np.linalg.norm(dictionary, axis=0)
    column_scale = np.where(norms > 0, norms, 1.0) * _checked_weights(weights, p)
    snapshot_scale = float(np.abs(snapshot).max()) or 1.0
    path = _follow(dictionary / column_scale, snapshot / snapshot_scale, steps)
    return LarsPath(
        knots=path.knots * snapshot_scale,
        order=path.order,
        coefficients=path.coefficients * snapshot_scale / column_scale[:, None],
    )


def checked_problem(X: ArrayLike, y: ArrayLike) -> tuple[Complexes, Complexes]:
    dictionary, snapshot = checks.finite_complexes("X", X), checks.finite_complexes("y", y)
    if dictionary.ndim != 2 or dictionary.size == 0:
        raise ValueError(f"X must be a matrix of shape (n, p), not {dictionary.shape}")
    if snapshot.shape != dictionary.shape[:1]:
        raise ValueError(f"y must have shape ({len(dictionary)},) to fit X, not {snapshot.shape}")
    return dictionary, snapshot


def _checked_weights(weights: ArrayLike | None, columns: int) -> Floats:
    if weights is None:
        return np.ones(columns)
    values = checks.finite_reals("weights", weights)
    if values.shape != (columns,) or (values <= 0).any():
        raise ValueError(f"weights must be {columns} positive numbers, one for each column of X")
    return values


def _follow(X: Complexes, y: Complexes, steps: int) -> LarsPath:
    beta = np.zeros(X.shape[1], np.complex128)
    correlation = np.abs(X.conj().T @ y)
    knots, coefficients = [float(correlation.max())], [beta.copy()]
    active = [int(correlation.argmax())] if knots[0] > 0 else []
    while len(knots) <= steps and knots[-1] > 0:
        penalty = knots[-1]
        basis, triangle = np.linalg.qr(X[:, active])
        residual = y - X @ beta
        direction = np.linalg.solve(triangle, basis.conj().T @ residual) / penalty
        movement = X[:, active] @ direction
        entry = _entry_penalties(X, residual - penalty * movement, movement)
        entry[_dependent_columns(X, basis)] = 0.0
        next_penalty = min(float(entry.max()), penalty)
        if _energy(residual - penalty * movement) <= EXACT_FIT_SHARE * _energy(y):
            next_penalty = 0.0
        beta[active] += (penalty - next_penalty) * direction
        knots.append(next_penalty)
        coefficients.append(beta.copy())
        if next_penalty > 0:
            active.append(int(entry.argmax()))
    return LarsPath(np.array(knots), np.array(active, np.int64), np.array(coefficients).T)


def _entry_penalties(X: Complexes, final_residual: Complexes, movement: Complexes) -> Floats:
    """The penalty λ at which each column would enter.

    Along this stretch the residual is `final_residual + λ·movement`, so a column's correlation is
    e + λ·b, and it enters at the root of |e + λ·b| = λ. Solving for λ, and not for the step from
    the last knot, avoids a cancellation when the fit is nearly exact.
    """
    e, b = X.conj().T @ final_residual, X.conj().T @ movement
    size, cross = np.abs(e) ** 2, (e * b.conj()).real
    denominator = np.sqrt(np.maximum(cross**2 + (1 - np.abs(b) ** 2) * size, 0)) - cross
    roots: Floats = np.divide(size, denominator, out=np.zeros_like(size), where=denominator > 0)
    return roots


def _dependent_columns(X: Complexes, basis: Complexes) -> Integers:
    outside = np.sum(np.abs(X - basis @ (basis.conj().T @ X)) ** 2, axis=0)
    return np.flatnonzero(outside <= DEPENDENT_SHARE * np.sum(np.abs(X) ** 2, axis=0))


def _energy(vector: Complexes) -> float:
    return float(np.vdot(vector, vector).real)
