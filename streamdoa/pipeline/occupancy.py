"""Find the channels of a stream that hold a signal, as they come and go."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.pipeline.narrowband import ROLL_OFF
from streamdoa.pipeline.plan import Finding
from streamdoa.wire.frames import Frame

BINS_A_CHANNEL, LEAST_BINS, MOST_BINS = 8, 64, 1 << 16
# A decision rests on at least this many transforms, and on this share of a large frame.
LEAST_LOOKS, LOOKED_SHARE = 4, 0.125
# A channel is occupied from this many times the median level, and this many deviations more.
OCCUPIED, DEVIATIONS = 1.5, 7.0
# What is this far below the strongest bin may be its leakage.
LEAKAGE = 1e-7
HOLD_S = 2.0


class Occupancy:
    """One stream's, at one tuning."""

    def __init__(self, frame: Frame, finding: Finding) -> None:
        self.key = key_of(frame, finding)
        self._rate = frame.sample_rate or 1.0
        self._bandwidth, self._most = finding.bandwidth, finding.most
        wanted = BINS_A_CHANNEL * self._rate / finding.bandwidth
        self._size = int(np.clip(2 ** np.ceil(np.log2(wanted)), LEAST_BINS, MOST_BINS))
        self._live, self._waiting = sorted(finding.live_channels), bytearray()
        self._quiet_s: dict[float, float] = {}  # For each offset: how long since it was occupied.

    def offsets(self, frame: Frame) -> tuple[float, ...]:
        """Take in a frame, and return the channels to listen to, ascending."""
        for offset in self._quiet_s:
            self._quiet_s[offset] += frame.snapshots / self._rate
        if (pieces := self._pieces(frame)) is not None:
            self._update(self._occupied(pieces))
        return self.held

    @property
    def held(self) -> tuple[float, ...]:
        return tuple(sorted(self._quiet_s))

    def _pieces(self, frame: Frame) -> AnyArray | None:
        """Shape (pieces, size, sensors), spread over the samples since the last decision."""
        piece = self._size * frame.sensors * frame.kind.size
        data = memoryview(frame.data)
        if len(data) < LEAST_LOOKS * piece:
            self._waiting += data
            if len(self._waiting) < LEAST_LOOKS * piece:
                return None
            data = memoryview(self._waiting)
        self._waiting, whole = bytearray(), len(data) // piece
        chosen = np.linspace(0, whole - 1, max(LEAST_LOOKS, int(LOOKED_SHARE * whole))).astype(int)
        joined = b"".join([data[at * piece : (at + 1) * piece] for at in chosen.tolist()])
        pieces = frame.kind.decode(joined, frame.sensors).reshape(-1, self._size, frame.sensors)
        return pieces if len(self._live) == frame.sensors else pieces[..., self._live]

    def _occupied(self, pieces: AnyArray) -> list[float]:
        """Strongest first."""
        hertz, power = spectrum_of(pieces, self._rate)
        floor = max(float(np.median(power)), LEAKAGE * float(power.max()))
        if not 0 < floor < np.inf:
            return []
        power[np.abs(hertz) <= 3 * self._rate / self._size] = floor  # A receiver's DC spike.
        width = max(1, round(self._bandwidth / self._rate * self._size))
        levels = uniform_filter1d(power, width, mode="nearest") / floor
        least = OCCUPIED + DEVIATIONS / np.sqrt(len(pieces) * width / 2)
        reach = (1 + ROLL_OFF) * self._bandwidth / 2
        lowest = hertz[0] + reach
        levels[(hertz < lowest) | (hertz > hertz[-1] - reach)] = 0
        found: list[float] = []
        while len(found) < self._most and levels[top := int(levels.argmax())] > least:
            near = np.abs(hertz - hertz[top]) <= 0.75 * self._bandwidth
            centre = np.average(hertz[near], weights=np.maximum(power[near] - floor, 1e-6 * floor))
            step = self._bandwidth / 25
            found.append(float(np.clip(round(centre / step) * step, lowest, hertz[-1] - reach)))
            levels[near | (np.abs(hertz - centre) <= 1.25 * self._bandwidth)] = 0
        return found

    def _update(self, found: list[float]) -> None:
        """A signal near a known channel stays that channel, so that its tracks go on."""
        quiet = self._quiet_s
        for offset in found:
            nearest = min(quiet, key=lambda known: abs(known - offset), default=np.inf)
            quiet[nearest if abs(nearest - offset) < self._bandwidth / 2 else offset] = 0.0
        kept = sorted((offset for offset in quiet if quiet[offset] < HOLD_S), key=quiet.__getitem__)
        self._quiet_s = {offset: quiet[offset] for offset in kept[: self._most]}


def key_of(frame: Frame, finding: Finding) -> tuple[object, ...]:
    return (
        frame.kind,
        frame.sensors,
        frame.sample_rate,
        frame.frequency,
        finding.bandwidth,
        finding.most,
        finding.live_channels,
    )


def spectrum_of(pieces: AnyArray, sample_rate: float) -> tuple[Floats, Floats]:
    """Ascending offsets, and the mean power in each bin, of pieces shaped (pieces, size,
    sensors).
    """
    size, is_real = pieces.shape[1], not np.iscomplexobj(pieces)
    window = np.blackman(size + 1)[:-1].astype(np.float32)
    with np.errstate(all="ignore"):
        tapered = np.nan_to_num(pieces.transpose(0, 2, 1), posinf=0, neginf=0) * (
            window / window.sum()
        )
        sizes = np.abs((fft.rfft if is_real else fft.fft)(tapered))
        # Squares of single precision would overflow, or vanish, at scales that samples do not.
        power = np.mean(np.square(sizes, dtype=np.float64), axis=(0, 1))
    if is_real:
        return fft.rfftfreq(size, 1 / sample_rate), np.asarray(power)
    return fft.fftshift(fft.fftfreq(size, 1 / sample_rate)), fft.fftshift(power)
