"""Each track's signal, piece by piece.

The samples pass in steps. After each one, a piece that lies `look_ahead` back is made for every
track, so a source is known before its first samples are due:

    ═ published ═╡─── piece ───┬─ overlap ─┐             now
                 └─── step ────┴────── look-ahead ───────┘

Each piece is made a little too long, and fades into the next. So nothing clicks when the filters
change, or when a track comes or goes.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation import checks
from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.phrases import listed
from streamdoa.separation.histories import Histories
from streamdoa.separation.nulling import Nulling
from streamdoa.separation.size_limit import require_short
from streamdoa.tracking.tracker import Track
from streamdoa.wire.signals import Signal

if TYPE_CHECKING:
    from streamdoa.pipeline.estimators import AnyEstimator

# Larger values are taken for zeros, as NaN is: single precision could not hold their sums.
LARGEST = 1e30


class Demixer(Protocol):
    """A method of separation. All its times are counts of samples."""

    step: int
    overlap: int
    look_ahead: int  # At least `overlap`.
    linger: int  # How long a source that has lost its track is followed.

    def restart(self) -> None: ...

    def hear(self, samples: AnyArray) -> None:
        """The next step's rows, of the ideal array's working sensors."""

    def signals(self, tracks: Histories, start: int, stop: int) -> AnyArray:
        """A row for each track, as the first sensor hears it."""


class Separator:
    """Turns one stream's samples and tracks into a signal for each track. Use it from one thread.

    Args:
        estimator: The `WidebandEstimator` or `Estimator` whose results the tracks come from.
        sample_rate: The snapshots a second, for an `Estimator`. A `WidebandEstimator` has its own.
        look_ahead: The delay of the signals in seconds, which lets a new source be heard from that
            long before it was found. The default is about 0.2 s, or more if the band or the array
            needs it.
    """

    def __init__(
        self,
        estimator: "AnyEstimator",
        sample_rate: float | None = None,
        look_ahead: float | None = None,
    ) -> None:
        if not hasattr(estimator, "estimate_many"):
            raise ValueError(f"estimator must be an estimator, not {type(estimator).__name__}")
        self._estimator: Any = estimator
        self._array, self._is_wideband = estimator.array, estimator.method == "wideband"
        if (rate := getattr(estimator, "sample_rate", sample_rate)) is None:
            raise ValueError("sample_rate is needed for the snapshots of an Estimator")
        self.sample_rate = checks.positive_number("sample_rate", rate)
        if look_ahead is not None:
            look_ahead = checks.positive_number("look_ahead", look_ahead)
            if band := getattr(estimator, "band", None):
                require_short(look_ahead, band, self._array.crossing_s)
        self._look_ahead_s = look_ahead
        self._demixer: Demixer | None = None
        self._live: list[Track] = []
        self._end = np.inf  # The stream's, once it has come.
        self._restart()

    def update(self, samples: ArrayLike, tracks: Iterable[Track] | None = None) -> list[Signal]:
        """Take the next samples, and return a list of the `Signal` pieces that are ready.

        `samples` has the shape (samples, channels), and any length. `tracks` are those that the
        `Tracker` knows at the last of these samples. None keeps the earlier tracks.
        """
        rows, pieces = checks.numbers("samples", samples), []
        if rows.ndim != 2 or rows.shape[1] != self._array.sensors:
            shape = f"(samples, {self._array.sensors})"
            raise ValueError(f"samples must have shape {shape}, not {rows.shape}")
        demixer = self._demixer_for(np.iscomplexobj(rows) or not self._is_wideband)
        while len(rows) > (room := demixer.step - self._taken % demixer.step):
            pieces += self._take(demixer, rows[:room])
            rows = rows[room:]
        if tracks is not None:
            self._live = list(tracks)
        return pieces + self._take(demixer, rows)

    def finish(self) -> list[Signal]:
        """Return the remaining pieces. Later samples start at `offset` 0, with the same tracks."""
        pieces, self._end = [], self._taken
        while (demixer := self._demixer) and self._published < self._end:
            room = demixer.step - self._taken % demixer.step
            pieces += self._take(demixer, np.zeros((room, self._array.sensors), np.float32))
        self._restart()
        return pieces

    def suits(self, estimator: "AnyEstimator") -> bool:
        """Internal: whether that one has the same array and band, and would give these signals."""
        return all(map(np.array_equal, _traits(self._estimator), _traits(estimator)))

    def __repr__(self) -> str:
        return f"<Separator at {self.sample_rate:g} Hz: track ids {listed(list(self._histories))}>"

    def _restart(self) -> None:
        self._taken = self._published = 0
        self._end, self._histories = np.inf, Histories()
        self._waiting: list[AnyArray] = []
        self._overhangs: dict[int, tuple[Track, AnyArray]] = {}
        if self._demixer is not None:
            self._demixer.restart()

    def _demixer_for(self, is_complex: bool) -> Demixer:
        if self._demixer is None:
            self._demixer, self._is_complex = self._new_demixer(is_complex), is_complex
        if is_complex != self._is_complex:
            raise ValueError("samples must be all real or all complex")
        return self._demixer

    def _new_demixer(self, is_complex: bool) -> Demixer:
        if not self._is_wideband:
            return Nulling(self._estimator, self.sample_rate, self._look_ahead_s)
        from streamdoa.separation.masking import Masking  # Loads Numba.

        return Masking(self._estimator, is_complex, self._look_ahead_s)

    def _take(self, demixer: Demixer, rows: AnyArray) -> list[Signal]:
        """No more rows than complete the step."""
        if not len(rows):
            return []
        self._waiting.append(rows.copy())
        self._taken += len(rows)
        if self._taken % demixer.step:
            return []
        demixer.hear(self._as_ideal(np.concatenate(self._waiting)))
        self._waiting = []
        self._histories.note(self._live, self._taken)
        self._histories.forget(self._published, demixer.linger, self._live)
        stop = self._taken - demixer.look_ahead
        return self._publish(demixer, stop) if stop > self._published else []

    def _as_ideal(self, rows: AnyArray) -> AnyArray:
        with np.errstate(invalid="ignore", over="ignore"):
            ideal = self._array.as_ideal(rows)
            ideal = np.where(np.abs(ideal) < LARGEST, ideal, 0)
        return ideal.astype(np.complex64 if self._is_complex else np.float32)

    def _publish(self, demixer: Demixer, stop: int) -> list[Signal]:
        start, self._published, overlap = self._published, stop, demixer.overlap
        rows = demixer.signals(self._histories, start, stop + overlap) if self._histories else ()
        ending, self._overhangs, pieces = self._overhangs, {}, []
        for history, row in zip(self._histories.values(), rows, strict=True):
            track = history.at(stop)
            if start or not self._is_complex:  # A demodulator wants a stream's first symbols whole.
                row[:overlap] *= _rising(overlap)
            if track.id in ending:
                row[:overlap] += ending.pop(track.id)[1]
            self._overhangs[track.id] = track, row[-overlap:] * _rising(overlap)[::-1]
            pieces.append(self._piece(track, start, row[:-overlap], stop >= self._end))
        # The last piece of a source is as long as the others of its step.
        tails = [
            (track, np.pad(tail, (0, stop - start - overlap))) for track, tail in ending.values()
        ]
        return pieces + [self._piece(track, start, tail, True) for track, tail in tails]

    def _piece(self, track: Track, offset: int, samples: AnyArray, is_last: bool) -> Signal:
        if offset + len(samples) >= self._end:
            samples = samples[: int(self._end) - offset]
            if not self._is_complex and self._demixer:
                fade = min(self._demixer.overlap, len(samples))
                samples[-fade:] *= _rising(fade)[::-1]
        samples = self._as_delivered(samples)
        labels = {name: getattr(track, name) for name in ("elevation_deg", "bearing_deg", "fit")}
        labels["frequency"] = getattr(self._estimator, "carrier", None) or None
        t_ns, rate = round(offset * 1e9 / self.sample_rate), self.sample_rate
        return Signal("", track.id, offset, t_ns, rate, samples, track.doa_deg, is_last, **labels)

    def _as_delivered(self, samples: AnyArray) -> AnyArray:
        """As the first working sensor's channel has it."""
        array = self._array
        gain = 1 if array.channel_gains is None else array.channel_gains[array.live_channels[0]]
        delivered = gain * (samples.conj() if array.conjugate else samples)
        return np.asarray(delivered, np.complex64 if self._is_complex else np.float32)


def warm_up_for(estimator: "AnyEstimator", look_ahead: float | None = None) -> None:
    """Compile the kernel that it needs, or load it from the cache. Raises InputError."""
    if estimator.method == "wideband":
        from streamdoa.separation.mask_kernel import warm_up

        Separator(estimator, look_ahead=look_ahead)  # For its checks.
        warm_up()


def _traits(estimator: "AnyEstimator") -> list[Any]:
    array, names = estimator.array, ("band", "carrier", "sample_rate", "integrate")
    wiring = array.as_ideal(np.eye(array.sensors) * (1 + 2j))
    responses = array.response.steering(unit_vectors(np.arange(0, 360, 37), 0))
    return [wiring, responses, *(getattr(estimator, name, 0) for name in names)]


def _rising(length: int) -> Floats:
    """With its mirror image it adds up to 1."""
    return np.asarray(np.sin(np.pi / 2 * (np.arange(length) + 0.5) / length) ** 2)
