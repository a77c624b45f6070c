"""Pieces into results. This is the part that workers run."""

from itertools import groupby, repeat
from typing import TYPE_CHECKING

import numpy as np

from streamdoa.estimation.checks import AnyArray
from streamdoa.pipeline.segmenter import Piece
from streamdoa.wire.results import Results

if TYPE_CHECKING:
    from streamdoa.estimation.estimator import Estimator


def process(estimator: "Estimator", pieces: list[Piece]) -> Results:
    """A snapshot that is not finite gets a count of -1."""
    snapshots = snapshots_of(pieces, estimator.array.sensors)
    return Results(_labels(pieces), estimator.estimate_many(snapshots, mark_invalid=True))


def snapshots_of(pieces: list[Piece], sensors: int) -> AnyArray:
    """The pieces' snapshots in one array, filtered where a band is selected."""
    blocks: list[AnyArray] = []
    for (kind, band), run in groupby(pieces, lambda piece: (piece.frame.kind, piece.windows.band)):
        if band is None:
            blocks.append(kind.decode(b"".join([piece.samples() for piece in run]), sensors))
        else:
            blocks += [band.apply(kind.decode(piece.samples(), sensors)) for piece in run]
    if len(blocks) == 1:
        return blocks[0]
    return np.concatenate(blocks) if blocks else np.empty((0, sensors), np.complex64)


def _labels(pieces: list[Piece]) -> list[tuple[str, int, int, int]]:
    labels: list[tuple[str, int, int, int]] = []
    for piece in pieces:
        frame, seq = piece.frame, piece.frame.seq or 0
        if piece.results == 1 and piece.times is None:
            labels.append((frame.stream, seq, piece.index, frame.t_ns))
        else:
            times = repeat(frame.t_ns) if piece.times is None else piece.times.tolist()
            indices = range(piece.index, piece.index + piece.results)
            labels += zip(repeat(frame.stream), repeat(seq), indices, times)
    return labels
