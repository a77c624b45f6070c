"""Compile the wideband kernels, or load them. Each has one signature, so the smallest data do."""

from functools import cache

import numpy as np

from streamdoa.estimation.wideband.box_scores import box_scores
from streamdoa.estimation.wideband.choosing import chosen_cells, highest
from streamdoa.estimation.wideband.lane_vectors import (
    Vectors,
    matrix_table,
    outputs,
    plane_waves,
    transformed,
)
from streamdoa.estimation.wideband.likelihood import Evidence, fitted_priors, gains_by_bin
from streamdoa.estimation.wideband.wavefronts import aligned_sums


@cache
def warm_up_kernels() -> None:
    """All but that of `confining.py`, which needs a grid."""
    cells = Vectors.of_spectra(np.ones((1, 1, 1), np.complex64), np.zeros(1, int))
    row, positions = np.ones_like(cells.energies), np.zeros((1, 3))
    transformed(plane_waves(np.zeros((1, 4)), positions, row), matrix_table(np.ones((1, 1, 1))), 1)
    outputs(cells, cells)
    chosen_cells(cells, highest(row, 1)[0], row)
    gains_by_bin(Evidence(cells, row, 1).ratios(cells), row, row)
    fitted_priors(row, row, row[0, :1], row)
    aligned_sums(cells, cells.table, row)
    box_scores(row.repeat(4, axis=0), positions, np.zeros((1, 2), int), row[None])
