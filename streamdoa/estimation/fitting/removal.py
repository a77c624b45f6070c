"""What a fit would lose without one of its sources."""

from streamdoa.compiler.jit import inlined
from streamdoa.estimation.fitting.gauss_newton import (
    ABSORBED,
    BEFORE_TRIAL,
    CURRENT,
    ENERGY,
    INFLATION,
    Fit,
    copy_places,
    optimise,
    restore,
)

# Neighbours that move make up for a source in step with how much of it lies in their span. This
# bounds the rate.
RECOVERY = 2.5


@inlined
def most_loss(fit: Fit, j: int) -> float:
    """|sⱼ|² / (AᴴA)⁻¹ⱼⱼ: the rise in RSS if source j goes and the others stay where they are."""
    return float(fit.sources[ENERGY, j] / fit.sources[INFLATION, j])


@inlined
def least_loss(fit: Fit, j: int) -> float:
    """A low estimate of that rise once the others have moved. It saves trials that cannot win."""
    absorbed = fit.sources[ABSORBED, j] + 1.0 - 1.0 / fit.sources[INFLATION, j]
    return most_loss(fit, j) * max(0.0, 1.0 - RECOVERY * float(absorbed))


@inlined
def rank_by_loss(fit: Fit, k: int) -> None:
    """Fill `fit.ranking`."""
    for j in range(k):
        place = j
        while place > 0 and most_loss(fit, fit.ranking[place - 1]) > most_loss(fit, j):
            fit.ranking[place] = fit.ranking[place - 1]
            place -= 1
        fit.ranking[place] = j


@inlined
def remove(fit: Fit, k: int, j: int) -> float:
    """Refit without source j and return the RSS. `put_back` undoes it."""
    copy_places(fit, k, CURRENT, BEFORE_TRIAL)
    fit.places[CURRENT, j] = fit.places[CURRENT, k - 1]
    return optimise(fit, k - 1)


@inlined
def put_back(fit: Fit, k: int) -> None:
    restore(fit, k, BEFORE_TRIAL)
