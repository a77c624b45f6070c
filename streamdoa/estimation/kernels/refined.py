"""The "refined" method for a batch: propose, settle the count, drop ghosts, report."""

import math
from typing import NamedTuple

from streamdoa.estimation.checks import Complexes, Floats, Integers
from streamdoa.estimation.estimates import INVALID
from streamdoa.estimation.kernels import cholesky
from streamdoa.estimation.kernels import snapshots as io
from streamdoa.estimation.kernels.candidates import Scanner, propose
from streamdoa.estimation.kernels.fit import (
    COORDINATE,
    CROWDING,
    ENERGY,
    INFLATION,
    PINNED_STIFFNESS,
    SPEED,
    Fit,
    is_pinned,
)
from streamdoa.estimation.kernels.ghosts import Leakage, drop_ghosts
from streamdoa.estimation.kernels.jit import inlined, kernel
from streamdoa.estimation.kernels.search import Model, Penalties, settle
from streamdoa.estimation.kernels.steering import bearing_deg, spread_deg
from streamdoa.estimation.method import Output

FIELDS = (*io.FIRST_FIELDS, "doa_std_deg")
DOA_STD = FIELDS.index("doa_std_deg")


class Rules(NamedTuple):
    penalties: Penalties
    leakage: Leakage
    integrated: int  # Snapshots behind each result; the rows given may be a compression of them.
    sensors: int  # Dead ones too: it scales `magnitude`.


class Work(NamedTuple):
    scanner: Scanner
    fit: Fit
    rules: Rules


@kernel
def estimate_refined(
    snapshots: Complexes, work: Work, counts: Integers, noise: Floats, sources: Floats, first: int
) -> None:
    """Fill the `Output` given by its fields: a row from each `len(fit.data)` snapshots."""
    output = Output(counts, noise, sources, first)
    scanner, fit, rules = work.scanner, work.fit, work.rules
    run = len(fit.data)
    for index in range(len(snapshots) // run):
        row = output.first + index
        io.clear_sources(output, row)
        energy = io.energy_of(snapshots, index * run, run)
        if not energy <= io.LARGEST_ENERGY:
            output.counts[row] = INVALID
        elif energy >= io.SMALLEST_ENERGY:
            io.load_scaled(snapshots, index * run, run, energy, fit.data)
            model = settle(scanner, fit, rules.penalties, propose(scanner, fit))
            if rules.leakage.ceiling > 0.0:
                model = drop_ghosts(fit, rules.leakage, rules.penalties.significance, model)
            _report(fit, rules, model, energy, snapshots.shape[1], output, row)


@inlined
def _report(
    fit: Fit, rules: Rules, model: Model, energy: float, n: int, output: Output, row: int
) -> None:
    k, rss = model
    # An amplitude takes one complex degree of freedom a snapshot, and an angle takes half of one.
    noise = rss / (rules.integrated * (n - k) - 0.5 * k)
    output.noise_power[row] = noise * energy
    for j in range(k):
        # Integration reaches sources so weak that much of their fitted energy is noise.
        in_beam = (
            noise * rules.integrated * fit.sources[INFLATION, j] if rules.integrated > 1 else 0.0
        )
        signal = max(fit.sources[ENERGY, j] - in_beam, 0.01 * fit.sources[ENERGY, j])
        coordinate, power = fit.sources[COORDINATE, j], signal * energy / (n * rules.integrated)
        place = io.insert_source(
            output, row, bearing_deg(fit.curve, coordinate), power, rules.sensors
        )
        spread = _deviation(fit, k, j, noise, in_beam)
        output.sources[DOA_STD, row, place] = spread_deg(fit.curve, coordinate, spread)


@inlined
def _deviation(fit: Fit, k: int, j: int, noise: float, in_beam: float) -> float:
    """From the Fisher information, less the part of it that the noise in the beam only feigns."""
    inverse = cholesky.inverse_diagonal(fit.information, k, j)
    if not inverse < math.inf:  # Singular: the data do not settle these directions.
        return math.pi
    if is_pinned(fit, j):
        inverse *= PINNED_STIFFNESS
    feigned = in_beam * fit.sources[SPEED, j] ** 2 * (1.0 - fit.sources[CROWDING, j])
    genuine = max(1.0 - float(feigned) * inverse, 0.1)
    return min(math.sqrt(0.5 * noise * inverse) / genuine, math.pi)
