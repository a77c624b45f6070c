"""Places to search again from, where a snapshot has too many sources to add them one at a time."""

import numpy as np

from streamdoa.estimation.checks import Complexes, Floats
from streamdoa.estimation.fitting.domain import Domain

IAA_ROUNDS = 8


def restart_places(domain: Domain, snapshots: Complexes, most: int) -> Floats:
    """Up to `most` places for each snapshot, strongest first, and then NaN."""
    scaled = snapshots / np.abs(snapshots).max(axis=1, keepdims=True)
    if domain.spacing is None or not domain.space.is_line:
        return _adaptive_peaks(domain, scaled, most)
    return _esprit(domain, domain.spacing, scaled, most)


def _esprit(domain: Domain, spacing: float, snapshots: Complexes, most: int) -> Floats:
    """Forward–backward ESPRIT (Roy and Kailath, 1989) on the Hankel matrix of a uniform line."""
    n = snapshots.shape[1]
    length = round(0.62 * n) + 1
    order = min(most, length - 1, 2 * (n - length + 1))
    windows = np.lib.stride_tricks.sliding_window_view(snapshots, length, axis=1)
    windows = np.concatenate([windows, windows[..., ::-1].conj()], axis=1)
    signal = np.linalg.eigh(windows.transpose(0, 2, 1) @ windows.conj())[1][..., -order:]
    upper, lower = signal[:, :-1].conj().transpose(0, 2, 1), signal[:, 1:]
    shift = np.linalg.solve(upper @ signal[:, :-1] + 1e-12 * np.eye(order), upper @ lower)
    sines = np.angle(np.linalg.eigvals(shift)) / (2 * np.pi * spacing)
    # Of a direction's aliases, the one nearest the middle of the sector.
    middle = (domain.space.low + domain.space.high) / 2
    sines -= np.round((sines - middle) * spacing) / spacing
    waves = domain.response.steering(sines[..., None] * domain.space.frame[1]).conj()
    strength = np.abs(waves @ snapshots[..., None])[..., 0]
    return np.ascontiguousarray(np.take_along_axis(sines, np.argsort(-strength), axis=1))


def _adaptive_peaks(domain: Domain, snapshots: Complexes, most: int) -> Floats:
    """The peaks of the iterative adaptive approach, IAA (Yardibi et al., 2010), for any shape.

    Each round sets the power of column x to |xᴴR⁻¹y / xᴴR⁻¹x|², where R = X·diag(powers)·Xᴴ.
    """
    X, identity = domain.columns, np.eye(snapshots.shape[1])
    powers = np.abs(snapshots[:, None] @ X.conj())[:, 0] ** 2
    for _ in range(IAA_ROUNDS):
        loading = 1e-6 * powers.mean(axis=1)[:, None, None] * identity
        filters = np.linalg.inv((X * powers[:, None]) @ X.conj().T + loading) @ X
        heard = np.abs(snapshots[:, None].conj() @ filters)[:, 0]
        powers = (heard / np.sum(X.conj() * filters, axis=1).real) ** 2
    peaks = np.where(powers >= powers[:, domain.neighbours].max(axis=2), powers, 0)
    best = np.argsort(-peaks)[:, :most]
    return np.where(np.take_along_axis(peaks, best, axis=1) > 0, domain.space.grid[best], np.nan)
