"""Model choice along the c-LARS path: steps 2 and 3 of the paper's Algorithm 1."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation import checks
from streamdoa.estimation.checks import Complexes, Floats, Integers
from streamdoa.estimation.clars_gic.clars import (
    EXACT_FIT_SHARE,
    LarsPath,
    checked_problem,
    clars_path,
)
from streamdoa.estimation.phrases import counted, listed

GAMMAS = (0, 1, 2)
RESIDUALS = ("lasso", "refit")


@dataclass(frozen=True)
class GicFit:
    """The result of `clars_gic`: the model with the lowest score.

    Attributes:
        count: The number of columns in the model.
        support: The indices of those columns, in the order in which they entered.
        coefficients: A value for each column of X: the least-squares fit on the support, and zero
            elsewhere.
        scores: The criterion for the models of 0, 1, 2, … columns.
        path: The `LarsPath` that the models came from.
    """

    count: int
    support: Integers
    coefficients: Complexes
    scores: Floats
    path: LarsPath

    def __repr__(self) -> str:
        chosen = f"{self.count} of {counted(len(self.coefficients), 'column')}"
        return f"<GicFit: {chosen}, support {listed(self.support.tolist())}>"


def gic_penalty(gamma: int, n: int, p: int) -> float:
    """The cost c_γ of one column. Where n or p is below 3 the formulas turn negative: it is 0."""
    checks.one_of("gamma", gamma, GAMMAS)
    if gamma == 0:
        return math.log(n)
    outer, inner = (n, p) if gamma == 1 else (p, n)
    return math.log(outer) * math.log(math.log(inner)) if inner >= 3 else 0.0


def gic_weights(gamma: int, n: int, p: int, steps: int) -> Floats:
    """GIC without logarithms: the best k has the least RSS_k · exp(k·c_γ / n) / (n − k)."""
    sizes = np.arange(steps + 1)
    return np.asarray(np.exp(sizes * gic_penalty(gamma, n, p) / n) / (n - sizes))


def clars_gic(
    X: ArrayLike,
    y: ArrayLike,
    gamma: int = 2,
    *,
    residual: str = "lasso",
    max_steps: int | None = None,
    weights: ArrayLike | None = None,
) -> GicFit:
    """Choose the best model on the c-LARS path, and return it as a `GicFit`.

    The model of k columns scores n·ln(RSS / (n − k)) + k·c, where RSS is its residual sum of
    squares. This is the generalised information criterion (GIC).

    Args:
        X, y, max_steps, weights: As for `clars_path`.
        gamma: Chooses the penalty c: 0 for ln n (BIC), 1 for ln n · ln ln p, 2 for ln p · ln ln n.
        residual: "lasso" takes RSS from the Lasso solution at knot k, which gives the paper's
            figures. "refit" takes it from a least-squares fit, as the paper's text says.
    """
    dictionary, snapshot = checked_problem(X, y)
    checks.one_of("residual", residual, RESIDUALS)
    n, p = dictionary.shape
    penalty = gic_penalty(gamma, n, p)
    path = clars_path(dictionary, snapshot, max_steps, weights)
    sizes = np.arange(len(path.knots))
    models = path.coefficients
    if residual == "refit":
        models = np.column_stack([_refit(dictionary, snapshot, path.order[:k]) for k in sizes])
    log_rss = _log_rss(snapshot, dictionary @ models)
    scores = n * (log_rss - np.log(n - sizes)) + sizes * penalty
    count = int(scores.argmin())
    support = path.order[:count]
    return GicFit(count, support, _refit(dictionary, snapshot, support), scores, path)


def _refit(X: Complexes, y: Complexes, support: Integers) -> Complexes:
    beta = np.zeros(X.shape[1], np.complex128)
    norms = np.linalg.norm(X[:, support], axis=0)
    beta[support] = np.linalg.lstsq(X[:, support] / norms, y, rcond=None)[0] / norms
    return beta


def _log_rss(y: Complexes, fits: Complexes) -> Floats:
    """ln RSS for each column of `fits`, kept finite for exact fits and extreme scales."""
    scale = float(np.abs(y).max()) or 1.0
    rss = np.sum(np.abs((y[:, None] - fits) / scale) ** 2, axis=0)
    floor = max(EXACT_FIT_SHARE * rss[0], np.finfo(float).tiny)
    logs: Floats = np.log(np.maximum(rss, floor)) + 2 * math.log(scale)
    return logs
