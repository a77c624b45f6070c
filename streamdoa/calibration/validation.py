"""Learn a response from a sweep: choose the model that best predicts bearings left out."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamdoa.calibration.correction import Correction, Terms
from streamdoa.calibration.fit import channel_gains, refuse_a_splitter
from streamdoa.calibration.labels import refuse_other_labels
from streamdoa.calibration.models import GAINS, MODELS, NONE, Model, Regression, gains_of
from streamdoa.calibration.sweep import Sightings, Sweep
from streamdoa.calibration.wavefront import misfits
from streamdoa.errors import InputError
from streamdoa.estimation.array.angles import angles_deg, unit_vectors
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.phrases import counted
from streamdoa.responses.arcs import arcs_of

# Up to this many bearings are left out one by one. More are left out in this many interleaved sets.
ONE_BY_ONE, FOLDS = 12, 8
# A more supple model must leave at most this share of the error.
WORTH_IT = 0.97
# One with patterns must also gain this many standard errors.
STANDARD_ERRORS = 2.0
# A bearing that is missed by this many degrees, and this many times the median, has a wrong label.
WILD_DEG, WILD_TIMES = 8.0, 10.0
# A response that misses half of the bearings by this much has learnt nothing.
USELESS_DEG = 15.0
# So has one that misses a tenth of them, unless a smaller wavefront error shows mere ambiguity.
USELESS_WAVEFRONT = 0.3
# A symmetric array errs little on its axes, whatever its wavefronts. So a response that leaves only
# this share of their error may lose this much in the mean bearing.
MUCH_CLOSER, TIE_DEG = 0.7, 0.25
# Bearings are sought at these offsets from their labels: 0.01° apart there, and at most 1°.
_NEAR = np.sinh(np.linspace(0, 3.7, 75)) / 5
_AWAY = np.concatenate([_NEAR, np.geomspace(4.25, 20, 32), np.arange(21, 180)])
OFFSETS_DEG = np.concatenate([-_AWAY[:0:-1], _AWAY])
ERRORS_A_TURN = 72


class Errors(NamedTuple):
    """How far an array's bearings are off, over the directions of a sweep.

    Attributes:
        median_deg: The median error of the bearings.
        percentile_90_deg: The error that nine in ten bearings stay within.
        wavefront: The RMS error of the wavefronts, on the scale of `model_error`.
    """

    median_deg: float
    percentile_90_deg: float
    wavefront: float

    def __repr__(self) -> str:
        return (
            f"<Errors: median {self.median_deg:.2f}°, 90 % within {self.percentile_90_deg:.2f}°, "
            f"wavefront {self.wavefront:.2f}>"
        )


@dataclass(frozen=True)
class Learnt:
    """The result of `learn_response`: a calibration, and how much it helps.

    Attributes:
        model: The terms that were chosen, in words.
        bearings: The number of directions that were used.
        before, after: The `Errors` without the calibration, and with it on directions that were
            left out of the fit. Both are None for a sweep of one direction.
        notes: Warnings as lines of text, such as which directions were of no use.
        correction: Internal: the terms themselves.
    """

    correction: Correction
    model: str
    bearings: int
    before: Errors | None
    after: Errors | None
    notes: list[str]

    def applied_to(self, array: SensorArray, wideband: bool = False) -> SensorArray:
        """Return `array` with this calibration.

        It holds at the array's own frequency. Set `wideband` to use all the frequencies of the
        sweep, as a `WidebandEstimator` needs.
        """
        return self.correction.applied_to(array, wideband)

    def __repr__(self) -> str:
        parts = [f"{self.model}, from {counted(self.bearings, 'bearing')}"]
        if self.before and self.after:
            before, after = self.before.median_deg, self.after.median_deg
            parts.append(f"median error {before:.2f}° before and {after:.2f}° after")
        parts += [counted(len(self.notes), "note")] * bool(self.notes)
        return f"<Learnt: {'; '.join(parts)}>"


class _Trial(NamedTuple):
    """One model at one frequency: fitted to all bearings, and for each, without that one."""

    model: Model
    sightings: Sightings
    whole: Terms
    without: list[Terms]
    misfits: Floats


class _Misses(NamedTuple):
    directions: Floats
    errors_deg: Floats


def learn_response(sweep: Sweep) -> Learnt:
    """Learn an array's real response from a `sweep`, and return it as a `Learnt`.

    It chooses the model that best predicts directions that were left out of the fit. If that is no
    better than no calibration, it raises a ValueError that says why.
    """
    found, notes = sweep.sightings()
    if (counts := {len(each.waves) for each in found}) == {1}:
        expected = np.vstack([each.expected for each in found])[:, sweep.array.live_sensors]
        refuse_a_splitter(np.vstack([each.waves for each in found]), expected)
        whole = [_trial(sweep, each, [GAINS]) for each in found]
        return Learnt(_correction(sweep, whole), GAINS.name, 1, None, None, notes)
    if 1 in counts:
        raise InputError(
            "calibration refused: each frequency of a sweep needs two bearings or more"
        )
    refuse_other_labels(sweep, found)
    trials = [_trial(sweep, each, MODELS) for each in found]
    left_out = _misses(sweep, trials, True)
    sizes = np.abs(left_out.errors_deg)
    is_wild = sizes > max(WILD_DEG, WILD_TIMES * np.median(sizes))
    if (
        is_wild.any()
        and not sweep.is_wideband
        and (tamed := _tamed(sweep, trials, left_out, is_wild))
    ):
        trials, left_out = tamed[0], _misses(sweep, tamed[0], True)
        notes += tamed[1]
    plain = [_trial(sweep, each.sightings, [NONE]) for each in trials]
    uncalibrated = _misses(sweep, plain, False)
    before, after = _errors(uncalibrated, plain), _errors(left_out, trials)
    _refuse_if_no_better(trials, before, after, uncalibrated, left_out)
    arcs = arcs_of(angles_deg(left_out.directions)[0])
    errors = _bearing_errors(sweep, left_out, _misses(sweep, trials, False), uncalibrated, arcs)
    correction = _correction(sweep, trials, errors, arcs == [(-180, 180)])
    notes += _untried(sweep, arcs)
    model = Counter(each.model.name for each in trials if each.model != NONE).most_common(1)[0][0]
    return Learnt(
        correction, model, max(len(each.misfits) for each in trials), before, after, notes
    )


def _trial(sweep: Sweep, sightings: Sightings, models: "tuple[Model, ...] | list[Model]") -> _Trial:
    """Of the best among these models."""
    count, live = len(sightings.waves), sweep.array.live_sensors
    folds = np.arange(count) % (count if count <= ONE_BY_ONE else FOLDS)
    everything = np.ones(count, bool)
    trainings = [folds != fold for fold in range(folds.max() + 1)] if count > 1 else [everything]
    gains = [
        gains_of(sightings.waves[rows], sightings.expected[rows][:, live])
        for rows in (*trainings, everything)
    ]
    best, least = None, math.inf
    for model in models:
        regression = Regression(sweep.own, sightings, model)
        fits = list(map(regression.fitted, trainings, gains))
        predicted = np.empty_like(sightings.expected)
        for fold, terms in enumerate(fits):
            rows = folds == fold
            predicted[rows] = terms.applied(sightings.expected[rows], sightings.directions[rows])
        left = misfits(predicted[:, live], sightings.waves)
        is_luck = best is not None and model.series and not _is_clearly_less(left, best.misfits)
        if (error := np.sqrt(left).mean()) < WORTH_IT * least and not is_luck:
            whole, least = regression.fitted(everything, gains[-1]), error
            best = _Trial(model, sightings, whole, [fits[fold] for fold in folds], left)
    assert best is not None
    return best


def _is_clearly_less(misfits: Floats, than: Floats) -> bool:
    """Among so many patterns, one would otherwise win by following the labels' own errors."""
    gains = np.sqrt(than) - np.sqrt(misfits)
    return bool(gains.mean() * math.sqrt(len(gains)) > STANDARD_ERRORS * gains.std())


def _tamed(
    sweep: Sweep, trials: list[_Trial], left_out: _Misses, is_wild: AnyArray
) -> tuple[list[_Trial], list[str]] | None:
    """Without the worst bearing, if its label is wrong. It also spoils its neighbours' figures."""
    starts, notes = np.cumsum([0, *(len(each.misfits) for each in trials)]), []
    tamed = list(trials)
    for at, trial in enumerate(trials):
        for _ in range(min(is_wild[starts[at] : starts[at + 1]].sum(), len(trial.misfits) // 8)):
            seen, worst = tamed[at].sightings, int(tamed[at].misfits.argmax())
            again = _trial(sweep, seen.only(np.arange(len(seen.waves)) != worst), MODELS)
            if tamed[at].misfits[worst] < WILD_TIMES**2 * np.median(again.misfits):
                break
            tamed[at], name = again, sweep.name_of(seen.directions[worst])
            notes.append(
                f"left out {name}: the other bearings disagree with it, so check its label"
            )
    return (tamed, notes) if notes else None


def _misses(sweep: Sweep, trials: list[_Trial], is_left_out: bool) -> _Misses:
    """Where each wavefront seems to come from. Wideband finds one bearing from all its bands."""
    directions: dict[object, Floats] = {}
    spectra: dict[object, Floats] = {}
    for number, trial in enumerate(trials):
        seen = trial.sightings
        for row, (place, direction) in enumerate(zip(seen.places, seen.directions, strict=True)):
            key = (*place, 0 if sweep.is_wideband else number)
            azimuth, elevation = angles_deg(directions.setdefault(key, direction))
            tried = unit_vectors(azimuth + OFFSETS_DEG, elevation)
            terms = trial.without[row] if is_left_out else trial.whole
            waves = terms.applied(sweep.expected(tried, seen.frequency), tried)
            left = misfits(waves[:, sweep.array.live_sensors], seen.waves[row])
            if (facing := sweep.own.facing_deg) is not None:  # A line's mirror image is no miss.
                sides = np.vstack([direction, tried]) @ unit_vectors(facing, 0)
                left[sides[1:] * sides[0] < -1e-6] = 1
            spectra[key] = spectra.get(key, 0) + left
    errors = OFFSETS_DEG[np.argmin(list(spectra.values()), axis=1)]
    return _Misses(np.array(list(directions.values())), errors)


def _errors(misses: _Misses, trials: list[_Trial]) -> Errors:
    median, high = np.percentile(np.abs(misses.errors_deg), [50, 90]).tolist()
    return Errors(median, high, math.sqrt(np.concatenate([each.misfits for each in trials]).mean()))


def _refuse_if_no_better(
    trials: list[_Trial], before: Errors, after: Errors, uncalibrated: _Misses, left_out: _Misses
) -> None:
    figures = f"median error {after.median_deg:.2g}°, and {before.median_deg:.2g}° uncalibrated"
    missed = after.percentile_90_deg if after.wavefront > USELESS_WAVEFRONT else after.median_deg
    if missed > USELESS_DEG:
        raise InputError(
            f"calibration refused: no model predicts the bearings that are left out ({figures}; "
            f"a tenth are over {after.percentile_90_deg:.0f}° off). Check that the files are in "
            "the order of their bearings (a shell puts 100.npy before 20.npy) and that the "
            "receiver kept its phases between them, or measure more bearings"
        )
    loss_deg = np.abs(left_out.errors_deg).mean() - np.abs(uncalibrated.errors_deg).mean()
    if loss_deg > TIE_DEG * (after.wavefront < MUCH_CLOSER * before.wavefront) or all(
        each.model == NONE for each in trials
    ):
        raise InputError(
            f"calibration refused: on bearings left out it is no better than none ({figures}). Use "
            "the array as it is, or measure more bearings, further from walls"
        )


def _bearing_errors(
    sweep: Sweep,
    left_out: _Misses,
    own: _Misses,
    uncalibrated: _Misses,
    arcs: list[tuple[float, float]],
) -> Floats:
    """One deviation of the error that the response leaves, all round.

    It is the share h of the labels' variance σ² that the fit takes on. In a linear fit, a bearing's
    error is 1 − h of what it is when left out, and the mean product of those two errors is σ².
    What else the response gets wrong shows in each result's own residual.
    """
    azimuths = np.arange(ERRORS_A_TURN) * 360 / ERRORS_A_TURN
    speeds = _speeds(sweep, angles_deg(left_out.directions)[0])
    limit = 5 * np.median(np.abs(left_out.errors_deg * speeds))
    out, within = (np.clip(each.errors_deg * speeds, -limit, limit) for each in (left_out, own))
    whole = max(float(np.mean(out**2)), 1e-12)
    labels = min(float(np.mean(out * within)), whole)
    variance = max(labels * (1 - labels / whole), whole / len(out))
    errors = math.sqrt(variance) / _speeds(sweep, azimuths)
    is_swept = np.any([(azimuths - low + 5) % 360 <= high - low + 10 for low, high in arcs], axis=0)
    untried = np.quantile(np.abs(uncalibrated.errors_deg), 0.68)
    return np.asarray(np.where(is_swept, errors, np.maximum(errors, untried)))


def _speeds(sweep: Sweep, azimuths: Floats) -> Floats:
    """How fast the wavefront turns with the bearing, from 0.1 to 1. A line's ends are slow."""
    positions = sweep.own.response.positions
    spreads = np.std(unit_vectors(azimuths + 90, 0) @ positions.T, axis=1)
    return np.asarray(np.maximum(spreads / np.linalg.norm(positions[:, :2].std(axis=0)), 0.1))


def _untried(sweep: Sweep, arcs: list[tuple[float, float]]) -> list[str]:
    if sum(high - low for low, high in arcs) >= (360 if sweep.array.facing_deg is None else 115):
        return []
    ends = np.rint(np.add(arcs, sweep.array.offset_deg)).astype(int)
    swept = " and ".join(f"{low}° to {high}°" for low, high in ends)
    return [f"the sweep covers only {swept}, so other bearings are untried"]


def _correction(
    sweep: Sweep, trials: list[_Trial], errors: Floats | None = None, is_all_round: bool = False
) -> Correction:
    frequencies, terms = (
        np.array([t.sightings.frequency for t in trials]),
        [t.whole for t in trials],
    )
    gains = np.array([channel_gains(sweep.array, t.gains[sweep.array.live_sensors]) for t in terms])
    if not any(each.model.coupling or each.model.series for each in trials):
        return Correction(frequencies, gains, bearing_errors_deg=errors)
    orders = max(each.series.shape[1] for each in terms)
    series = [np.pad(t.series, [(0, 0), [(orders - t.series.shape[1]) // 2] * 2]) for t in terms]
    coupling = np.array([each.coupling for each in terms])
    return Correction(frequencies, gains, coupling, np.array(series), errors, is_all_round)
