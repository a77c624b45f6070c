"""Events as a table for people."""

import sys
from collections.abc import Callable

from streamdoa.estimation.estimates import GOOD_FIT
from streamdoa.logs import log
from streamdoa.monitor.history import decibels
from streamdoa.text import channel_name, printable
from streamdoa.tracking.events import Event
from streamdoa.tracking.following import UNTIMED_FRAMES_PER_S, Following
from streamdoa.tracking.streams import origin_of
from streamdoa.wire.results import Results

MOST_HELD = 10_000


class EventTable:
    """Events come as they end, and are held to be listed by their start, unless they are `live`."""

    def __init__(self, following: Following, live: bool) -> None:
        self._following, self._most_held = following, 1 if live else MOST_HELD
        self._held: list[Event] = []
        self._header = ""

    def write_events(self, events: list[Event], _: Results) -> None:
        self._held += events
        if len(self._held) >= self._most_held:
            self._print(has_more=True)

    def close(self) -> None:
        self._print(has_more=bool(self._header))

    def report(self) -> None:
        if not self._header:
            log.info("there is no event: no source was heard for long enough to get a track")
        elif not self._following.is_timed:
            log.info(
                "the times assume %g results a second: give --sample-rate", UNTIMED_FRAMES_PER_S
            )

    def _print(self, has_more: bool) -> None:
        events, self._held = sorted(self._held, key=lambda each: (each["start_ns"], each["id"])), []
        if not events:
            return
        columns = self._columns(events)
        names_streams = has_more or len({*map(origin_of, events)}) > 1
        header = " ".join(title.rjust(width) for title, width, _ in columns)
        lines = [header + "  Stream" * names_streams] * (header != self._header)
        self._header = header
        for event in events:
            line = " ".join(text(event).rjust(width) for _, width, text in columns)
            line += f"  {printable(channel_name(*origin_of(event)))}" * names_streams
            lines.append(line + "  doubtful" * (event.get("fit", 1) < GOOD_FIT))
        sys.stdout.write("\n".join(lines) + "\n")
        sys.stdout.flush()

    def _columns(self, events: list[Event]) -> list[tuple[str, int, Callable[[Event], str]]]:
        def seconds(name: str) -> Callable[[Event], str]:
            return lambda event: f"{(event[name] - self._following.first_ns) / 1e9:.2f} s"

        def optional(name: str, form: str) -> Callable[[Event], str]:
            return lambda event: "–" if event.get(name) is None else form.format(event[name])

        def compass(event: Event) -> str:
            return f"{round(event['bearing_deg'], 1) % 360:.1f}°" if "bearing_deg" in event else "–"

        columns = {
            "id": ("Track", 5, optional("id", "{}")),
            "start_ns": ("Start", 10, seconds("start_ns")),
            "end_ns": ("End", 10, seconds("end_ns")),
            "bearing_deg": ("Compass", 8, compass),
            "doa_deg": ("Bearing", 8, optional("doa_deg", "{:z.1f}°")),
            "elevation_deg": ("Elevation", 10, optional("elevation_deg", "{:z.1f}°")),
            "range_m": ("Distance", 9, optional("range_m", "{:.3g} m")),
            "power": ("Power", 9, lambda event: f"{decibels(event['power']):.1f} dB"),
            "fit": ("Fit", 5, optional("fit", "{:.2f}")),
        }
        return [each for name, each in columns.items() if any(name in event for event in events)]
