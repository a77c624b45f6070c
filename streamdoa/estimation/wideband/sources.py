"""Which components of a block's mixture are sources, and which only their echoes."""

import math

import numpy as np

from streamdoa.estimation.array.angles import angles_deg, unit_vectors
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.defaults import MODEL_ERROR
from streamdoa.estimation.wideband.cell_model import CellModel, abs2
from streamdoa.estimation.wideband.mixture import OVERLAP, Component, Mixture
from streamdoa.estimation.wideband.onsets import Onsets
from streamdoa.estimation.wideband.places import Places
from streamdoa.estimation.wideband.proposals import Proposals
from streamdoa.estimation.wideband.wideband_report import fit_of

# At the default `model_error`, an echo gains at most FAR_ECHO of what its source does. One from
# floor or ceiling may gain NEAR_ECHO·overlap^FALL of it more, by the overlap of their beams.
FAR_ECHO, NEAR_ECHO, FALL = 0.008, 0.8, 6
MOST_ECHOES = 1
# Beams that overlap this much are one direction. This many bins judge that.
ONE_DIRECTION, JUDGING_BINS = 0.9, 16
# A source hides what is weaker if it has this share of the bins' steady parts, and is steady
# itself: its median power in a bin is then 0.69 of the mean, and a talker's far less.
MASKING, STEADY = 0.6, 0.55
# A gain on the grid may be only this share of that at the top.
ON_THE_GRID = 0.4
# A source that fits worse than this loses cells to its sidelobes. Those sound when it does: their
# onsets correlate with its own by this much, and by the next more if they gain as much as it.
BENT_FIT, IN_STEP, IF_AS_STRONG = 0.95, 0.45, 0.35
# The first frames have nothing before them, so they are onsets of whatever sounds.
FIRST_FRAMES = 2


class WidebandSearch:
    def __init__(
        self,
        model: CellModel,
        places: Places,
        false_alarm: float,
        model_error: float,
        most: int,
    ) -> None:
        self._model, self._grid, self._most = model, places.grid, most
        self._few_bins = model.thinned(JUDGING_BINS)
        self._proposals = Proposals(model, places)
        self._least_gain = OVERLAP * (places.log_count - math.log(false_alarm))
        self._echo_scale = (model_error / MODEL_ERROR) ** 2

    def sources(self, whitened: AnyArray) -> list[Component]:
        """If one fills the block, what is left without it is searched too."""
        onsets = Onsets.of(self._model, whitened)
        if len(onsets.weights) == 0:
            return []
        first = self._grown(onsets, [])
        if not self._is_masked(first, whitened):
            return first.sources
        rest = Onsets.of(self._model, whitened, onsets.cells[:, -1:])
        return first.sources + (
            self._grown(rest, first.sources).sources if len(rest.weights) else []
        )

    def _grown(self, onsets: Onsets, earlier: list[Component]) -> Mixture:
        mixture, echoes = Mixture(onsets, self._proposals), 0
        while len(sources := [*earlier, *mixture.sources]) < self._most and echoes <= MOST_ECHOES:
            candidate = mixture.candidate()
            far_echo = FAR_ECHO * sum(source.gain for source in mixture.sources)
            least = self._least_gain + self._echo_scale * far_echo
            if candidate.gain < ON_THE_GRID * least:
                break
            echo_gain = self._echo_gain(candidate, sources)
            if candidate.gain > ON_THE_GRID * (least + echo_gain):
                mixture.climb(candidate)
                echo_gain = self._echo_gain(candidate, sources)
            if candidate.gain < least:
                break
            candidate.is_echo = candidate.gain < least + echo_gain
            echoes += candidate.is_echo
            mixture.add(candidate)
        mixture.polish()
        _judge_fits(mixture)
        return mixture

    def _echo_gain(self, candidate: Component, sources: list[Component]) -> float:
        """The most that echoes from above or below the sources could give the candidate.

        It is infinite if the candidate has a source's own direction.
        """
        if not sources:
            return 0.0
        places, own = np.array([each.place for each in sources]), candidate.place
        level = unit_vectors(angles_deg(places[:, :3])[0], 0)
        nearest = np.tile(own, (len(places), 1))
        nearest[:, :2] = np.maximum(level @ own[:3], 0)[:, None] * level[:, :2]
        nearest[:, 2] += 1e-9
        compared = np.vstack([own, self._proposals.places.probed(nearest), places])
        beams = self._few_bins.beams(compared)
        overlaps = abs2(beams[..., :1].conj().transpose(0, 2, 1) @ beams[..., 1:]).mean(axis=(0, 1))
        alike, same = overlaps.reshape(2, -1)
        alike = same if len(self._grid.step) == 1 else alike
        if (same if self._grid.has_elevation else alike).max() > ONE_DIRECTION:
            return math.inf
        return float(NEAR_ECHO * self._echo_scale * alike**FALL @ [each.gain for each in sources])

    def _is_masked(self, mixture: Mixture, whitened: AnyArray) -> bool:
        onsets = mixture.onsets
        if not 0 < len(mixture.sources) < self._most or self._model.sensors < 3:
            return False
        is_first = [number == 0 or each.is_echo for number, each in enumerate(mixture.components)]
        taken = mixture.memberships()[is_first][:, onsets.is_steady].sum()
        if taken < MASKING * onsets.weights[onsets.is_steady].sum():
            return False
        heard = np.sort(abs2(whitened @ onsets.cells[:, -1, :, None].conj())[..., 0], axis=1)
        return bool(np.mean(heard[:, heard.shape[1] // 2] > STEADY * heard.mean(axis=1)) > 0.5)


def _judge_fits(mixture: Mixture) -> None:
    """Give each source its `fit`, and take a sidelobe of an earlier one for its echo."""
    onsets, bent = mixture.onsets, list[tuple[Component, AnyArray]]()
    for source, membership in zip(mixture.components, mixture.memberships(), strict=True):
        if source.is_echo:
            continue
        source.is_echo = any(
            _correlation(onsets, cells, membership)
            > IN_STEP + IF_AS_STRONG * min(source.gain / other.gain, 1)
            for other, cells in bent
        )
        if not source.is_echo:
            source.fit = fit_of(onsets, source.place, membership)
            bent += [(source, membership)] * (source.fit < BENT_FIT)


def _correlation(onsets: Onsets, *memberships: AnyArray) -> float:
    """Of how much two components have of each frame."""
    is_timed = onsets.frames >= FIRST_FRAMES
    frames = onsets.frames[is_timed] - FIRST_FRAMES
    if len(frames) == 0:
        return 0.0
    one, other = (np.bincount(frames, each[is_timed]) for each in memberships)
    return float(np.mean((one - one.mean()) * other) / (one.std() * other.std() + 1e-30))
