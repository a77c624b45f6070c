"""Notice a stated sample rate that the arriving samples do not bear out."""

from dataclasses import dataclass

from streamdoa.wire.frames import Frame

# The rate is measured over spells of at least this long and this many frames.
SPELL_NS, SPELL_FRAMES = 1_500_000_000, 3
# Two spells running must both be this far off, and agree this well: a stall upsets only one.
MISMATCH, AGREEMENT = 1.22, 1.15


@dataclass(slots=True)
class Pace:
    """Of one stream. It speaks once for each stated rate."""

    began_ns: int | None = None
    frames: int = 0
    snapshots: int = 0
    last_rate: float = 0.0
    doubted_rate: float | None = None

    def restart(self) -> None:
        self.began_ns, self.last_rate = None, 0.0

    def pass_over(self, frames: int) -> None:
        """Count so many of one snapshot each."""
        self.frames, self.snapshots = self.frames + frames, self.snapshots + frames

    def doubt(self, frame: Frame, arrival_ns: int) -> str | None:
        stated = frame.sample_rate
        if not stated or stated == self.doubted_rate:
            return None
        if not frame.join.is_unbroken:
            self.restart()
        before, rate = self.last_rate, self._measured(frame.snapshots, arrival_ns)
        if (
            not rate
            or _ratio(rate, stated) < MISMATCH
            or not before
            or _ratio(rate, before) > AGREEMENT
        ):
            return None
        self.doubted_rate = stated
        return (
            f"topic '{frame.stream}' states a sample rate of {stated:g}, but {rate:.3g} snapshots "
            "a second arrive. Unless they are bursts or a replay, times and bands are wrong: give "
            "--sample-rate (GNU Radio's decimating blocks pass rx_rate on unchanged)"
        )

    def _measured(self, snapshots: int, arrival_ns: int) -> float | None:
        """The rate of a spell, at its end."""
        rate = None
        if self.began_ns is not None and arrival_ns >= self.began_ns:
            self.frames, self.snapshots = self.frames + 1, self.snapshots + snapshots
            if arrival_ns - self.began_ns < SPELL_NS or self.frames < SPELL_FRAMES:
                return None
            rate = self.last_rate = self.snapshots * 1e9 / (arrival_ns - self.began_ns)
        self.began_ns, self.frames, self.snapshots = arrival_ns, 0, 0
        return rate


def _ratio(one: float, other: float) -> float:
    return max(one / other, other / one)
