"""The "refined" method for single snapshots: propose, settle the count, drop ghosts, report."""

import math
from typing import NamedTuple

from streamdoa.compiler.jit import inlined, kernel, source_inlined
from streamdoa.estimation import batches as io
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.estimates import INVALID
from streamdoa.estimation.fitting.candidates import Scanner, propose
from streamdoa.estimation.fitting.count import Model, Penalties, improve, prune, settle
from streamdoa.estimation.fitting.gauss_newton import (
    BEST,
    CURRENT,
    ENERGY,
    GAIN,
    Fit,
    covariance_of,
    has_collapsed,
    optimise,
    restore,
)
from streamdoa.estimation.fitting.ghosts import Leakage, drop_ghosts
from streamdoa.estimation.method import Output
from streamdoa.estimation.snapshot.screen import FEWER, OWN, UNSETTLED
from streamdoa.estimation.snapshot.whiteness import prediction_gain, pursuit_gain

# If the exact fit leaves less than this share of what the screen's did, the screen had not
# converged, and could not have seen a weak source.
CONVERGED = 0.8
# A crowd that the search gave up on leaves at least this share of the snapshot.
CROWD_RSS = 0.2
# One snapshot cannot tell noise from wavefront error. On few sensors both bend a bearing alike, so
# this many sensors' worth of the residual counts against `fit`, shared among all the sensors.
DOUBTED_SENSORS = 20.0


class Crowds(NamedTuple):
    """How to notice that a snapshot deserves a second search."""

    is_wanted: bool
    is_uniform_line: bool
    many: int  # A model of this many sources deserves one anyway.
    errors: AnyArray
    in_use: AnyArray


class Work(NamedTuple):
    scanner: Scanner
    fit: Fit
    penalties: Penalties
    leakage: Leakage
    crowds: Crowds
    sensors: int  # Dead ones too: it scales `magnitude`.


@kernel
def estimate_refined(
    snapshots: Complexes,
    starts: AnyArray,
    settled: Integers,
    screened_rss: Floats,
    work: Work,
    structure: Floats,
    counts: Integers,
    noise: Floats,
    sources: Floats,
    first: int,
) -> None:
    """Fill the `Output` given by its fields, and `structure` with each snapshot's sign of a crowd.

    `starts` has no rows, or for each snapshot more places to search from, and NaN after them.
    If `settled` and `screened_rss` have rows, all three are from `screen_snapshots` instead.
    """
    output, fit = Output(counts, noise, sources, first), work.fit
    for index in range(len(snapshots)):
        row, structure[index] = output.first + index, 0.0
        io.clear_sources(output, row)
        energy = io.energy_of(snapshots, index)
        if not energy <= io.LARGEST_ENERGY:
            output.counts[row] = INVALID
        elif energy >= io.SMALLEST_ENERGY:
            io.load_scaled(snapshots, index, energy, fit.data)
            k = settled[index] if len(settled) > 0 else UNSETTLED
            model, least_loss = Model(k, math.inf), 0.0
            if k != UNSETTLED:
                model = Model(k, _fit_from(fit, starts, index, k))
                least_loss = screened_rss[index, FEWER] - model.rss
            if k == UNSETTLED or not _holds(work, model, least_loss, screened_rss[index, OWN]):
                least_loss = 0.0
                model = settle(work.scanner, fit, work.penalties, propose(work.scanner, fit))
                if len(starts) > 0:
                    model = _search_again(work, starts, index, model)
            if work.crowds.is_wanted:
                structure[index] = _structure(work, model, snapshots.shape[1])
            ideal_rss = model.rss
            if work.leakage.ceiling > 0.0:
                significance = work.penalties.significance
                model = drop_ghosts(fit, work.leakage, significance, model, 0, least_loss)
            _report(work, model, ideal_rss, energy, snapshots.shape[1], output, row)


@source_inlined
def _holds(work: Work, model: Model, least_loss: float, screened_rss: float) -> bool:
    """Whether the screen's proposal, now fitted exactly, passes the search's own tests."""
    k, rss = model
    if not CONVERGED * screened_rss <= rss < math.inf or has_collapsed(work.fit, k):
        return False
    if k == 0 or least_loss > rss * (work.penalties.significance[k] - 1.0):
        return True
    return prune(work.fit, work.penalties, model, Model(0, 1.0)).sources == k


@inlined
def _fit_from(fit: Fit, starts: AnyArray, index: int, k: int) -> float:
    for j in range(k):
        fit.places[CURRENT, j] = fit.space.moved(starts[index, j], 0.0, 0.0)
    return optimise(fit, k)


@source_inlined
def _search_again(work: Work, starts: AnyArray, index: int, best: Model) -> Model:
    fit, k = work.fit, 0
    while k < starts.shape[1] and starts[index, k] == starts[index, k]:
        k += 1
    best = prune(fit, work.penalties, Model(k, _fit_from(fit, starts, index, k)), best)
    best = improve(work.scanner, fit, work.penalties, best, best)
    restore(fit, best.sources, BEST)
    return best


@source_inlined
def _structure(work: Work, model: Model, n: int) -> float:
    if model.sources >= work.crowds.many:
        return math.inf
    if model.rss < CROWD_RSS:
        return 0.0
    if work.crowds.is_uniform_line:
        return prediction_gain(work.fit.residual, work.crowds.errors, work.crowds.in_use, n)
    return pursuit_gain(work.scanner, work.fit.residual, model.rss, len(work.fit.ranking))


@inlined
def _report(
    work: Work, model: Model, ideal_rss: float, energy: float, n: int, output: Output, row: int
) -> None:
    """`ideal_rss` is what was left before the ghosts were dropped."""
    fit, (k, rss) = work.fit, model
    # An amplitude takes one complex degree of freedom, and an angle takes half of one.
    freedom = max(n - k - 0.5 * k * fit.space.axes, 0.5)
    noise = rss / freedom
    output.noise_power[row] = noise * energy
    doubted = noise * min(max(DOUBTED_SENSORS / n, 1.0), freedom)
    bent = max(rss - ideal_rss, 0.0) / max(1.0 - rss, 1e-300)
    for j in range(k):
        place, own = fit.places[CURRENT, j], fit.sources[ENERGY, j]
        power = own * energy / (n * fit.sources[GAIN, j])
        slot = io.insert_source(output, row, fit.space.azimuth_deg(place), power, work.sensors)
        fit.space.describe(place, covariance_of(fit, k, j, noise), output, row, slot)
        output.sources[io.FIT, row, slot] = own / (own + doubted + bent * own + 1e-300)
