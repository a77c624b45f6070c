#!/usr/bin/env python3
"""Repeat the three simulations of Tabassum and Ollila (EUSIPCO 2018), and draw its four figures."""

from dataclasses import replace
from pathlib import Path

import click
import numba
import numpy as np

from streamdoa import Estimator, SensorArray, clars_gic
from streamdoa.errors import ServiceError, require
from streamdoa.estimation.clars_gic.gic import GAMMAS, gic_penalty
from streamdoa.plotting.estimate import draw_path
from streamdoa.plotting.figures import new_figure
from streamdoa.simulation.scenes import PRESETS, third_simulation, trials

GRID = np.arange(-90, 90, 2.0)
SENSOR_COUNTS, SOURCE_COUNTS = range(20, 61, 5), range(1, 11)
PUBLISHED_PD = (0.640, 0.791, 0.800)
# The conventional approach: λ falls from λ₀ to λ₀/1000 in 100 steps on a log scale.
PENALTY_SHARES = 1e-3 ** (np.arange(101) / 100)
MAX_SWEEPS, TOLERANCE = 1000, 1e-4


@numba.njit(fastmath=True)
def descend(gram, correlation, beta, penalty):
    """Cyclic coordinate descent for the complex Lasso, in place. `correlation` is Xᴴ(y − Xβ)."""
    for _ in range(MAX_SWEEPS):
        moved = 0.0
        for j in range(len(beta)):
            target = beta[j] + correlation[j]
            size = np.sqrt(target.real**2 + target.imag**2)
            change = (target * (1 - penalty / size) if size > penalty else 0j) - beta[j]
            if change != 0:
                beta[j] += change
                for i in range(len(beta)):
                    correlation[i] -= gram[j, i] * change
                moved += change.real**2 + change.imag**2
        if moved <= TOLERANCE**2 * np.sum(beta.real**2 + beta.imag**2):
            return


def conventional(X, Y):
    """For each γ, the Lasso solution with the best GIC for each snapshot."""
    (n, p), gram = X.shape, X.T @ X.conj()
    chosen = np.zeros((len(GAMMAS), len(Y), p), complex)
    for row, y in enumerate(Y):
        correlation, beta, path = X.conj().T @ y, np.zeros(p, complex), []
        for penalty in np.abs(correlation).max() * (1 + 1e-12) * PENALTY_SHARES:
            descend(gram, correlation, beta, penalty)
            path.append(beta.copy())
        path = np.array([beta for beta in path if np.count_nonzero(beta) < n])
        sizes = np.count_nonzero(path, axis=1)
        fit = n * np.log(np.sum(np.abs(y - path @ X.T) ** 2, axis=1) / (n - sizes))
        for gamma in GAMMAS:
            chosen[gamma, row] = path[np.argmin(fit + sizes * gic_penalty(gamma, n, p))]
    return chosen


def clars(array, X, Y, gamma):
    found = Estimator(array, "grid", gamma=gamma, max_sources=array.sensors - 1).estimate_many(Y)
    beta = np.zeros((len(Y), len(GRID)), complex)
    for row, estimate in enumerate(found):
        support = np.searchsorted(GRID, estimate.doa_deg)
        beta[row, support] = np.linalg.lstsq(X[:, support], Y[row], rcond=None)[0]
    return beta


def measures(beta, truth):
    """PD, PER, and the squared error of the amplitudes at the true directions."""
    support = np.searchsorted(GRID, truth.doa_deg[0])
    counted = np.count_nonzero(beta, axis=1) == len(support)
    recovered = counted & (beta[:, support] != 0).all(axis=1)
    errors = np.sum(np.abs(beta[:, support] - truth.amplitudes) ** 2, axis=1)
    return counted.mean(), recovered.mean(), np.mean(errors)


def study(scene, count):
    """Shape (method, γ, measure)."""
    array = SensorArray.ula(scene.sensors)
    X, truth = array.steering(GRID), trials(scene, count, 0)
    ours = [measures(clars(array, X, truth.snapshots, gamma), truth) for gamma in GAMMAS]
    return np.array([ours, [measures(beta, truth) for beta in conventional(X, truth.snapshots)]])


def draw_curves(axes, places, results, measure, x_label):
    for method, (name, style) in enumerate((("c-LARS-GIC", "o-"), ("conventional", "x--"))):
        for gamma in GAMMAS:
            curve = results[:, method, gamma, ("PD", "PER", "MSE").index(measure)]
            axes.plot(
                places, curve, style, color=f"C{gamma}", markersize=4, label=f"{name}, γ = {gamma}"
            )
    axes.set(xlabel=x_label, ylabel=measure, yscale="log" if measure == "MSE" else "linear")
    axes.grid(alpha=0.3)


def first_figure():
    """The first of the seeded snapshots in which all six sources are recovered, as in the paper."""
    scene, X = PRESETS["paper1"], SensorArray.ula(30).steering(GRID)
    truth = trials(scene, 200, 0)
    fits = (clars_gic(X, y, gamma=0) for y in truth.snapshots)
    fit = next(fit for fit in fits if sorted(GRID[fit.support]) == sorted(truth.doa_deg[0]))
    figure = new_figure(9, 6.5)
    axes = figure.subplot_mosaic([["path", "path"], ["scores", "estimate"]])
    draw_path(axes["path"], axes["scores"], fit, GRID)
    sizes, estimate = np.abs(fit.coefficients[fit.support]), axes["estimate"]
    estimate.stem(GRID[fit.support], sizes, markerfmt=".", basefmt=" ", label="c-LARS-GIC")
    estimate.plot(truth.doa_deg[0], scene.magnitudes, "o", ms=9, fillstyle="none", label="truth")
    estimate.set(xlabel="Direction (°)", ylabel="Magnitude", xlim=(-90, 90), ylim=(0, None))
    estimate.legend(fontsize="small")
    return figure


def print_second_simulation(count, baseline):
    array = SensorArray.ula(40)
    Y = trials(PRESETS["paper2"], count, 0).snapshots
    print("| PD at n = 40 | γ = 0 | γ = 1 | γ = 2 |\n|---|---|---|---|")
    rows = {"Published": PUBLISHED_PD}
    for residual, most in (("lasso", 39), ("lasso", 16), ("refit", 39), ("refit", 20)):
        estimators = [
            Estimator(array, "grid", gamma=g, residual=residual, max_sources=most) for g in GAMMAS
        ]
        rows[f"`{residual}`, k ≤ {most}"] = [
            np.mean(e.estimate_many(Y).count == 3) for e in estimators
        ]
    for name, figures in (rows | {"Conventional": baseline}).items():
        print(f"| {name} | {' | '.join(f'{figure:.3f}' for figure in figures)} |")


@click.command(help=__doc__)
@click.option("--trials", "count", default=1000, show_default=True)
@click.option("--output", type=click.Path(path_type=Path), default="figures", show_default=True)
def main(count, output):
    try:
        require("matplotlib", "plot", "drawing the figures")
    except ServiceError as error:
        raise click.ClickException(str(error)) from None
    output.mkdir(parents=True, exist_ok=True)
    first_figure().savefig(output / "1-path-and-scores.png")
    by_n = np.array([study(replace(PRESETS["paper2"], sensors=n), count) for n in SENSOR_COUNTS])
    by_k = np.array([study(third_simulation(k), count) for k in SOURCE_COUNTS])
    sweeps = {
        "2-pd-against-n": (SENSOR_COUNTS, by_n, "Sensors n"),
        "3-pd-against-k": (SOURCE_COUNTS, by_k, "Sources k"),
    }
    combined = new_figure(10, 7)
    for column, (name, (places, results, label)) in zip(
        combined.subplots(2, 2).T, sweeps.items(), strict=True
    ):
        figure = new_figure(7, 4.5)
        draw_curves(figure.subplots(), places, results, "PD", label)
        figure.legend(loc="outside right upper", fontsize="small")
        figure.savefig(output / f"{name}.png")
        for axes, measure in zip(column, ("PER", "MSE"), strict=True):
            draw_curves(axes, places, results, measure, label)
    combined.legend(
        *combined.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2
    )
    combined.savefig(output / "4-per-and-mse.png")
    print_second_simulation(10 * count, by_n[SENSOR_COUNTS.index(40), 1, :, 0])
    print(f"Figures are in {output}")


if __name__ == "__main__":
    main()
