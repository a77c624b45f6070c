"""Say who is heard, and why nobody is."""

from typing import Any

from streamdoa.errors import InputError
from streamdoa.logs import log
from streamdoa.playback.choice import Wanted
from streamdoa.playback.joining import Part
from streamdoa.playback.pieces import Channel, Piece
from streamdoa.transport.subscriber import WHICH_PORT

NO_NODE_S, NO_SOURCE_S, NAMED_CHANNELS = 3.0, 1.5, 16


class Commentary:
    """It speaks when the state changes. Times are in seconds."""

    def __init__(self, wanted: Wanted, endpoint: str, now: float) -> None:
        self._wanted, self._endpoint = wanted, endpoint
        self._node_at, self._quiet_from = now, now + NO_SOURCE_S
        self._status: dict[str, Any] = {}
        self._channels: set[Channel] = set()
        self._state: object = None

    def note_status(self, status: dict[str, Any], now: float) -> None:
        """Raises InputError for a node that will never publish a signal."""
        settings = status.get("settings")
        if isinstance(settings, dict) and not settings.get("separate"):
            raise InputError(
                f"the node on {self._endpoint} does not run with --separate, so it publishes no "
                "signals"
            )
        self._status, self._node_at = status, now

    def note_piece(self, piece: Piece, now: float) -> None:
        self._node_at, channels = now, self._channels
        if piece.channel in channels or len(channels) >= NAMED_CHANNELS:
            return
        channels.add(piece.channel)
        if len(channels) > 1 or not self._wanted.takes_channel_of(piece):
            names = ", ".join(sorted(map(str, channels)))
            log.info("the node has signals of %s: --stream and --frequency choose", names)

    def note_part(self, part: Part, now: float) -> None:
        self._quiet_from = now + len(part.samples) / part.sample_rate + NO_SOURCE_S
        if heard := part.heard:
            self._say((heard.channel, heard.id), f"hearing source {heard} of {heard.channel}")
            return
        reason = f"the node has {', '.join(map(str, part.step.values()))}"
        has_compass = any(piece.bearing_deg is not None for piece in part.step.values())
        if self._wanted.bearing_deg is not None and not has_compass:
            reason += ", and no compass: give it --heading-deg, or give --doa-deg here"
        self._say(set(part.step), f"waiting for {self._wanted}: {reason}")

    def idle(self, now: float) -> None:
        if now - self._node_at > NO_NODE_S:
            self._say("no node", f"waiting for a node on {self._endpoint}: {WHICH_PORT}")
        elif now > self._quiet_from and self._status:
            causes = self._status.get("causes")
            causes = causes if isinstance(causes, dict) else {}
            reason = "gets no frames" if self._status.get("stale") else "has none now"
            faults = [str(text) for name, text in causes.items() if name != "no_signal"]
            text = ". ".join([f"waiting for {self._wanted}: the node {reason}", *faults[:1]])
            self._say((reason, bool(faults)), text)

    def conclude(self) -> None:
        if self._state is None:
            reason = "it had no such signal" if self._status else WHICH_PORT
            log.warning("heard nothing from a node on %s: %s", self._endpoint, reason)

    def _say(self, state: object, text: str) -> None:
        if state != self._state:
            self._state = state
            log.info("%s", text)
