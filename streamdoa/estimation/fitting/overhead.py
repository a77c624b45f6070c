"""Notice a source well above a flat array that is searched in azimuth alone.

Such a wave is no plane wave of the horizon, but several of those together can mimic it.
"""

import logging
import math
import time

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined
from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.array.beams import climb
from streamdoa.estimation.array.response import Response
from streamdoa.estimation.batches import DOA, FIT, POWER
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.estimates import GOOD_FIT
from streamdoa.estimation.method import Output

# The scan's step along the manifold, its radius in u and v (25° up), and its largest size.
STEP, REACH, MAX_COLUMNS = 0.55, 0.9, 2048
# Between its places, the scan misses up to this share of a wave.
SCAN_LOSS = 0.25
# The wave from above must leave less than this share of what the best level one leaves, …
BETTER = 0.35
# … which must be more than this share of the whole. It may leave this much beyond the noise.
POOR, UNCALIBRATED = 0.06, 0.05
# Several sources, or none, are doubted only where the scan alone explains this much.
PROMISING = 0.7
# The log says so when this share of about the last hundred results are such.
NOTICE_SHARE, NOTICE_MEMORY, NOTICE_EVERY_S = 0.2, 100, 600.0
NOTICE = (
    "a source seems to lie well out of the array's plane, so its bearing is doubtful: "
    "search there too with --elevation-deg=0,90"
)


@inlined
def may_be_overhead(wavefront: AnyArray, n: int, sources: int, rss: float, noise: float) -> bool:
    """False only where `lower_fits` would change nothing, for a table's row of unit energy.

    A plane wave is equally strong at all n sensors, so none explains more than (Σ|y|)²/n.
    """
    moduli = 0.0
    for at in range(0, wavefront.shape[2], lanes.lane_count(wavefront)):
        values = lanes.load(wavefront, 0, at)
        moduli += lanes.total(lanes.sqrt(lanes.real_dot(values, values)))
    least_left = 1.0 - moduli * moduli / n
    if sources == 1 and (rss <= POOR or least_left >= BETTER * rss):
        return False
    return least_left < 3 * noise * (sources > 0) + UNCALIBRATED


class OverheadCheck:
    def __init__(self, response: Response) -> None:
        """A place is the x and y of a direction, which is all that a flat array hears of it."""
        self._flat = Response(response.positions[:, :2])
        speeds = self._flat.lengths(np.zeros(2), np.eye(2))
        counts = np.ceil(REACH * speeds / STEP).astype(int)
        if np.pi * counts.prod() > MAX_COLUMNS:
            counts[:] = 0  # Its beam is so narrow that little of such a wave reaches the horizon.
        axes = [np.linspace(-REACH, REACH, 2 * count + 1) * (count > 0) for count in counts]
        places = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        self._places = places[np.linalg.norm(places, axis=1) <= REACH + 1e-9]
        self._scan = self._waves(self._places).conj().T.astype(np.complex64)
        self._results, self._above, self._next_notice = 0.0, 0.0, -math.inf

    def lower_fits(
        self,
        wavefronts: Complexes,
        noise_shares: Floats | None,
        output: Output,
        suspects: Integers | None = None,
    ) -> None:
        """Lower `fit` where one wave from above explains a row of `wavefronts` far better.

        `noise_shares` is the noise's share of each row's energy. None takes it from `output`.
        `suspects` are the only rows that need a look, if that is known.
        """
        if suspects is None:
            suspects = np.arange(len(wavefronts))
        if noise_shares is not None:
            suspects = suspects[np.isfinite(noise_shares[suspects])]
            noise_shares = noise_shares[suspects]
        above = 0
        if len(suspects):
            above = self._examine(
                wavefronts[suspects], noise_shares, output.first + suspects, output
            )
        self._notice(len(wavefronts), above)

    def _examine(
        self, wavefronts: Complexes, noise_shares: Floats | None, rows: Integers, output: Output
    ) -> int:
        """Returns how many of these rows of `output` are from above."""
        counts, n = output.counts[rows], wavefronts.shape[1]
        with np.errstate(all="ignore"):  # Silent and invalid rows become NaN, and pass no test.
            energy = np.einsum("ij,ij->i", *[wavefronts.view(np.float64)] * 2)
            units = (wavefronts * energy[:, None] ** -0.5).astype(np.complex64)
            beams = np.abs(units[:, None] @ self._scan)[:, 0]
            if noise_shares is None:
                noise = n * output.noise_power[rows] / energy * (counts > 0)
                on_horizon = n * output.sources[POWER, rows, 0] / energy
            else:
                noise, on_horizon = noise_shares, output.sources[FIT, rows, 0]
            explained = beams.max(axis=1) ** 2
            may_be = np.flatnonzero(
                (explained > np.where(counts == 1, on_horizon, PROMISING))
                & (1 - explained < 3 * noise + UNCALIBRATED + SCAN_LOSS)
            )
        if not len(may_be):
            return 0
        starts = self._places[beams[may_be].argmax(axis=1)]
        return self._judge(units[may_be], starts, noise[may_be], rows[may_be], output)

    def _notice(self, results: int, above: int) -> None:
        kept = math.exp(-results / NOTICE_MEMORY)
        self._results, self._above = kept * self._results + results, kept * self._above + above
        if self._above > NOTICE_SHARE * self._results and time.monotonic() > self._next_notice:
            self._next_notice = time.monotonic() + NOTICE_EVERY_S
            logging.getLogger("streamdoa").warning(NOTICE)

    def _judge(
        self, units: Complexes, starts: Floats, noise: Floats, rows: Integers, output: Output
    ) -> int:
        places = climb(self._flat, units, starts)
        left_above = 1 - np.abs(np.sum(self._waves(places).conj() * units, axis=1)) ** 2
        level = self._waves(unit_vectors(np.nan_to_num(output.sources[DOA, rows]), 0.0)[..., :2])
        shares = np.abs(level.conj() @ units[..., None])[..., 0] ** 2
        shares[np.isnan(output.sources[DOA, rows])] = 0
        left_level = 1 - shares.max(axis=1)
        is_above = (left_above < BETTER * left_level) & (left_level > POOR)
        is_above &= left_above < 3 * noise + UNCALIBRATED
        is_above &= np.linalg.norm(places, axis=1) < 0.95
        doubted, most = rows[is_above], np.minimum(shares[is_above], GOOD_FIT - 0.01)
        output.sources[FIT, doubted] = np.minimum(output.sources[FIT, doubted], most)
        return int(is_above.sum())

    def _waves(self, places: Floats) -> AnyArray:
        return self._flat.steering(places) / math.sqrt(len(self._flat.positions))
