"""Which components of a block's mixture are sources, and which only their echoes."""

import math

import numpy as np

from streamdoa.estimation.array.angles import angles_deg, wrap_degrees
from streamdoa.estimation.checks import Floats
from streamdoa.estimation.defaults import MODEL_ERROR
from streamdoa.estimation.wideband.lane_model import LaneModel
from streamdoa.estimation.wideband.lane_vectors import Vectors, output_powers, outputs
from streamdoa.estimation.wideband.lobes import weigh_lobes
from streamdoa.estimation.wideband.mixture import OVERLAP, Component, Mixture, Source
from streamdoa.estimation.wideband.onset_cells import Onsets
from streamdoa.estimation.wideband.places import Places
from streamdoa.estimation.wideband.proposals import Proposals
from streamdoa.estimation.wideband.reflections import correlation, is_echo, is_one_wave
from streamdoa.estimation.wideband.steady import SteadySearch
from streamdoa.estimation.wideband.wideband_report import allowing_for_nearness, fit_of

# At the default `model_error`, an echo gains at most FAR_ECHO of what its source does. One from
# floor or ceiling may gain NEAR_ECHO·overlap^FALL of it more, by the overlap of their beams.
FAR_ECHO, NEAR_ECHO, FALL = 0.008, 0.8, 6
MOST_ECHOES = 1
# A wave that takes long to cross the array is smeared, and leaks this times crossing² more.
SMEARED_ECHO = 0.6
# Beams that overlap this much are one direction. This many bins judge that.
ONE_DIRECTION, JUDGING_BINS = 0.9, 16
# A source hides what is weaker if it has this share of the bins' steady parts, and is steady
# itself: its median power in a bin is then 0.69 of the mean, and a talker's far less.
MASKING, STEADY = 0.6, 0.55
# A gain on the grid may be only this share of that at the top.
ON_THE_GRID = 0.4
# A source that fits worse than this has sidelobes. A component is one if it has less than the next
# share of that source's gain, and their onsets correlate by the last.
BENT_FIT, FAINT, SIDELOBE = 0.95, 0.3, 0.45
# The parts of a split source differ by less than this in their delays, RMS, and in azimuth.
SPLIT_WAVELENGTHS, SPLIT_DEG = 6.0, 20.0
# No more echoes than this are followed by their waveforms.
MOST_REPEATS = 4
# At the default `model_error`, a steady source raises its beam by at least this share.
LEAST_RISE = 0.04


class WidebandSearch:
    def __init__(
        self,
        model: LaneModel,
        places: Places,
        false_alarm: float,
        model_error: float,
        most: int,
        is_long: bool,
    ) -> None:
        self._model, self._grid, self._most = model, places.grid, most
        self._is_long = is_long
        self._few_bins = model.thinned(JUDGING_BINS)
        self._proposals = Proposals(model, places)
        self._least_gain = OVERLAP * (places.log_count - math.log(false_alarm))
        self._echo_scale = (model_error / MODEL_ERROR) ** 2

    def sources(self, cells: Vectors, whitened: Vectors) -> list[Source]:
        """If one fills the block, what is left without it is searched too."""
        if self._is_long or self._proposals.places.nearest:
            whitened = self._model.with_equal_gains(cells, whitened)
        onsets = Onsets(self._model, whitened)
        if not onsets.weights.any():
            return []
        first = self._grown(onsets, whitened, [])
        sources: list[Source] = [*first.sources]
        if self._is_masked(first, whitened):
            rest = Onsets(self._model, whitened, onsets.cells.last())
            sources += self._grown(rest, whitened, sources).sources if rest.weights.any() else []
        return self._with_steady_ones(sources, whitened) if self._is_long else sources

    def _grown(self, onsets: Onsets, whitened: Vectors, earlier: list[Source]) -> Mixture:
        mixture, faint, repeats = Mixture(onsets, self._proposals), 0, 0
        while faint <= MOST_ECHOES and repeats <= MOST_REPEATS:
            if len(sources := [*earlier, *mixture.sources]) == self._most:
                break
            if (candidate := self._candidate(mixture, sources)) is None:
                break
            mixture.add(candidate)
            faint += candidate.is_echo
            if (
                self._echo_scale
                and not candidate.is_echo
                and self._follows_a_source(mixture, whitened)
            ):
                candidate.is_echo, repeats = True, repeats + 1
        mixture.polish()
        self._judge(mixture)
        return mixture

    def _judge(self, mixture: Mixture) -> None:
        """Give each source its lobes and its `fit`."""
        onsets, shares, bent = mixture.onsets, mixture.memberships(), list[int]()
        for number, source in enumerate(mixture.components):
            source.is_echo |= any(
                correlation(onsets, shares[[n, number]]) > SIDELOBE
                for n in bent
                if source.gain < FAINT * mixture.components[n].gain
            )
            if not source.is_echo:
                weigh_lobes(mixture, number, shares[number], self._proposals)
                fit = fit_of(onsets, source.place, shares[number])
                source.fit = allowing_for_nearness(fit, self._proposals.places, source.place)
                bent += [number] * (source.fit < BENT_FIT)

    def _candidate(self, mixture: Mixture, sources: list[Source]) -> Component | None:
        """The next component, if it is significant. It is marked if it is as faint as an echo."""
        candidate = mixture.candidate()
        far_echo = FAR_ECHO * self._echo_scale * sum(each.gain for each in mixture.sources)
        smear = SMEARED_ECHO * self._model.crossing**2 * sum(each.gain for each in sources)
        least = self._least_gain + far_echo + smear
        if candidate.gain < ON_THE_GRID * least:
            return None
        echo_gain = self._echo_gain(candidate, sources)
        if candidate.gain > ON_THE_GRID * (least + echo_gain):
            mixture.climb(candidate)
            echo_gain = self._echo_gain(candidate, sources)
        candidate.is_echo = candidate.gain < least + echo_gain
        return candidate if candidate.gain >= least else None

    def _with_steady_ones(self, sources: list[Source], whitened: Vectors) -> list[Source]:
        limits, echoes = (self._least_gain, LEAST_RISE * self._echo_scale), list[Source]()
        dead, cells = self._model.dead_sensors(whitened), whitened.by_bin(self._model.bins)
        while len(sources) < self._most and len(echoes) <= MOST_REPEATS:
            if len(known := sources + echoes) > self._model.sensors - dead.shape[2] - 3:
                break
            search = SteadySearch(self._proposals, cells, known, dead)
            if (new := search.strongest(*limits)) is None:
                break
            is_echo = new.is_echo or math.isinf(self._echo_gain(new.source, sources))
            (echoes if is_echo else sources).append(new.source)
        return sources

    def _echo_gain(self, candidate: Source, sources: list[Source]) -> float:
        """The most that echoes from above or below the sources could give the candidate.

        It is infinite if the candidate has a source's own direction.
        """
        if not sources:
            return 0.0
        places, own = [each.place.tolist() for each in sources], candidate.place.tolist()
        nearest = [_in_the_azimuth_of(place, own) for place in places]
        compared = self._proposals.places.probed(np.array([*nearest, *places, own]))
        beams = self._few_bins.beam_vectors(compared)
        powers = output_powers(last := beams.last(), beams)[:-1, 0]
        shares = powers.dot(1 / self._few_bins.bins / last.energies[0]).tolist()
        alike, same = shares[: len(places)], shares[len(places) :]
        alike = same if len(self._grid.step) == 1 else alike
        if max(same if self._grid.has_elevation else alike) > ONE_DIRECTION:
            return math.inf
        gains = (share**FALL * each.gain for share, each in zip(alike, sources, strict=True))
        return float(NEAR_ECHO * self._echo_scale * sum(gains))

    def _is_masked(self, mixture: Mixture, whitened: Vectors) -> bool:
        onsets = mixture.onsets
        if not 0 < len(mixture.sources) < self._most or self._model.sensors < 3:
            return False
        is_first = [number == 0 or each.is_echo for number, each in enumerate(mixture.components)]
        steady = np.s_[-self._model.columns :]
        if mixture.memberships()[is_first, steady].sum() < MASKING * onsets.weights[steady].sum():
            return False
        heard = output_powers(whitened, onsets.cells.last())[0]
        above = (heard > STEADY / len(heard) * heard.sum(axis=0)).sum(axis=0)
        return bool(np.count_nonzero(2 * above >= len(heard)) > self._model.bins / 2)

    def _follows_a_source(self, mixture: Mixture, whitened: Vectors) -> bool:
        """Whether the newest component is an echo, or a sidelobe, of one of the sources."""
        *sources, newest = (n for n, each in enumerate(mixture.components) if not each.is_echo)
        if not sources:
            return False
        onsets, places = mixture.onsets, np.array([each.place for each in mixture.components])
        beams, shares = self._model.beam_vectors(places), mixture.memberships()
        heard = outputs(whitened, beams)[..., : (bins := self._model.bins)]
        overlaps = (outputs(last := beams.last(), beams)[:, 0] / np.sqrt(last.energies))[:, :bins]
        return any(
            is_echo(onsets, heard[[n, newest]], overlaps[n], shares[[n, newest]])
            or (
                self._may_be_split(places[[n, newest]])
                and is_one_wave(onsets, heard[[n, newest]], shares[newest])
            )
            for n in sources
        )

    def _may_be_split(self, pair: Floats) -> bool:
        """Errors in a wide array's positions split a source, into beams for parts of the band."""
        if self._grid.coarseness <= 1:
            return False
        leads, turn = self._proposals.places.leads(pair), np.ptp(angles_deg(pair[:, :3])[0])
        return bool(
            np.std(leads[0] - leads[1]) < SPLIT_WAVELENGTHS and abs(wrap_degrees(turn)) < SPLIT_DEG
        )


def _in_the_azimuth_of(place: list[float], own: list[float]) -> list[float]:
    """What is left of `own` in the upright half plane through `place`."""
    azimuth = math.atan2(place[1], place[0])
    x, y = math.cos(azimuth), math.sin(azimuth)
    along = max(x * own[0] + y * own[1], 0)
    return [along * x, along * y, own[2] + 1e-9, own[3]]
