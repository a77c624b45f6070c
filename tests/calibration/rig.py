"""Five coupled antennas behind unequal cables, and a user's commands for them."""

import numpy as np

from tests.physics import angle_error, arrivals, circle, noise
from tests.services import json_lines

LIGHT, HERTZ = 299_792_458, 868e6
XY_M, CABLES_M = circle(5, 0.12), np.array([0, 0.2, 0.6, 0.3, 0.9])
SHAPE = "--radius-m", 0.12
TUNED = *SHAPE, "--frequency", HERTZ
AROUND, BETWEEN = np.arange(0, 360, 30), np.arange(-173, 180, 41)


def cables(hertz=HERTZ):
    return np.exp(-2j * np.pi * hertz * CABLES_M / 2e8)


def response(azimuths_deg, hertz=HERTZ):
    """Each antenna sends on a share of all that reaches it."""
    phases = 2 * np.pi * np.linalg.norm(XY_M[:, None] - XY_M, axis=2) * hertz / LIGHT + np.eye(5)
    between = np.exp(-1j * phases) / phases * (1 - np.eye(5))
    waves = np.array([arrivals(XY_M, each, LIGHT / hertz) for each in azimuths_deg])
    return np.linalg.solve(np.eye(5) + 0.6j * between, waves.T).T * cables(hertz)


def received(waves, each=50, seed=0):
    rng, rows = np.random.default_rng(seed), np.repeat(np.atleast_2d(waves), each, axis=0)
    return np.exp(2j * np.pi * rng.random((len(rows), 1))) * rows + 0.03 * noise(rng, *rows.shape)


def saved(waves):
    """A file for each, in the current folder."""
    for number, wave in enumerate(waves):
        np.save(f"s{number}.npy", received(wave, seed=number))
    return [f"s{number}.npy" for number in range(len(waves))]


def listed(values):
    return ",".join(map(str, values))


def worst_error(results, truth_deg):
    assert [each["count"] for each in results] == [1] * len(truth_deg)
    return angle_error([each["doa_deg"][0] for each in results], truth_deg).max()


def processed(cli, waves, *flags):
    """A result for each wave, and the log."""
    np.save("later.npy", received(waves, 20))
    done = cli("process", "later.npy", "--integrate", 20, *flags)
    return json_lines(done.out), done.err
