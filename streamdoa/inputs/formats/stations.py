"""Which of a seismic file's traces are the array's sensors, and in what order."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from streamdoa.errors import InputError
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.listing import listing

# The second letter of a SEED channel code names the instrument. These record no waves: wind,
# temperature, humidity, rain, cloud, a seismometer's mass, and the logger's own electronics.
_HOUSEKEEPING = set("WKIRUMECO")
_WAVES, _PRESSURE = set("HLNPGD"), "D"
_VERTICAL, _HORIZONTAL = "Z", set("NERT123")


@dataclass(eq=False)
class Sensor:
    """The ObsPy traces of one id.

    Attributes:
        station: (network, station), where a file that names no station stands for one.
        fault: why its samples cannot be used.
    """

    id: str
    station: tuple[str, str] = ("", "")
    pieces: list[Any] = field(default_factory=list)
    fault: str | None = None

    def __str__(self) -> str:
        return self.id

    @property
    def stats(self) -> Any:
        return max(self.pieces, key=len).stats

    @property
    def code(self) -> str:
        return str(self.stats.channel).upper()

    @property
    def instrument(self) -> str:
        return self.code[1] if len(self.code) == 3 else ""

    @property
    def nominal_rate(self) -> float:
        """Loggers state their clocks' true rates, which differ in the last digits."""
        return float(f"{self.stats.sampling_rate:.3g}")

    def answers_to(self, name: str) -> bool:
        parts = self.id.upper().split(".")
        spans = ((1, 2), (0, 2), (1, 3), (0, 3), (1, 4), (0, 4))
        known = {mark.join(parts[a:b]).strip(mark) for a, b in spans for mark in "._"}
        return name.upper().replace(".--", ".").strip(". ") in known - {""}


def array_of(found: list[Sensor], hints: Hints, notes: list[str]) -> list[Sensor]:
    """In the order of the channels. One that has a `fault` only keeps its place."""
    signals = _signals(found, hints.file.component)
    names = _usable_names(signals, hints, notes)
    placed = [s for s in signals if not names or any(map(s.answers_to, names))]
    chosen = _one_component(placed)
    if hints.channels is not None:
        # Channels beyond one component's can only be meant to count every trace.
        sensors = _with_places_kept(found, _one_component(signals), hints)
        sensors = found if max(hints.channels) >= len(sensors) else sensors
        _require_same_picks(sensors, hints.channels, names)
        placed = signals
    elif names:
        sensors = _in_order_of(names, placed, chosen)
        notes.append("its stations are matched to the positions by name")
    else:
        sensors = _with_places_kept(found, chosen, hints)
    if unplaced := [sensor for sensor in signals if sensor not in placed]:
        notes.append(f"these traces have no position, and are left out: {listing(unplaced)}")
    if others := [sensor for sensor in found if sensor not in (*sensors, *unplaced)]:
        codes = listing(dict.fromkeys(sensor.code for sensor in chosen))
        notes.append(
            f"the component {codes} is used (--component picks another), and these traces are "
            f"left out: {listing(others)}"
        )
    return sensors


def _signals(found: list[Sensor], component: str | None) -> list[Sensor]:
    """Those of the component asked for, or else all but logs and housekeeping."""
    sampled = [s for s in found if s.nominal_rate and s.pieces[0].data.dtype.kind in "iuf"]
    if component is not None:
        ending = component.upper().lstrip("*?")
        sampled = [sensor for sensor in sampled if sensor.id.upper().endswith(ending)]
    elif any(sensor.instrument in _WAVES for sensor in sampled):
        sampled = [sensor for sensor in sampled if sensor.instrument not in _HOUSEKEEPING]
    if not sampled:
        codes = listing(dict.fromkeys(sensor.code or "unnamed" for sensor in found))
        what = "samples" if component is None else f"the component {component} (--component)"
        raise InputError(f"none of its channels ({codes}) holds {what}")
    return sampled


def _usable_names(signals: list[Sensor], hints: Hints, notes: list[str]) -> tuple[str, ...]:
    if hints.order:
        return ()
    names = hints.names or ()
    matched = [name for name in names if any(sensor.answers_to(name) for sensor in signals)]
    # Rows numbered from 0 are not stations numbered from 1.
    is_chance = all(map(str.isdigit, names)) and len(matched) < min(
        len(names), len({sensor.station for sensor in signals})
    )
    if matched and not is_chance:
        return names
    stations = [sensor.station for sensor in signals]
    if names:
        notes.append(
            f"the positions' names ({listing(names)}) are not its stations', so the traces are "
            "taken in the order in which they stand"
        )
    elif stations != sorted(stations) and not hints.companions:
        notes.append(
            "its stations are not in alphabetical order, and are taken as they stand: "
            "a column station among the positions would match them by name"
        )
    return ()


def _one_component(signals: list[Sensor]) -> list[Sensor]:
    """What most stations record, at one rate. Of a seismometer's three, the vertical."""
    kinds: dict[tuple[str, float], list[Sensor]] = {}
    for sensor in signals:
        kinds.setdefault((_kind(sensor, signals), sensor.nominal_rate), []).append(sensor)

    def rank(key: tuple[str, float]) -> tuple[int, bool, float]:
        return len({sensor.station for sensor in kinds[key]}), key[0] == _VERTICAL, key[1]

    best = max(kinds, key=rank)
    verticals = [key for key in kinds if key[0] == _VERTICAL and rank(key)[0] > 1]
    best = max(verticals, key=rank) if verticals and best[0] in _HORIZONTAL else best
    if best[0] not in (_VERTICAL, *_HORIZONTAL):
        return kinds[best]
    # A seismometer and an accelerometer may share a site. The commoner instrument counts.
    counts = Counter(sensor.code for sensor in kinds[best])
    by_site = {
        (sensor.station, sensor.stats.location): sensor
        for sensor in sorted(
            kinds[best], key=lambda s: (counts[s.code], s.instrument == "H", s.code)
        )
    }
    return [sensor for sensor in kinds[best] if sensor in by_site.values()]


def _kind(sensor: Sensor, every: list[Sensor]) -> str:
    """A final digit is an axis of a seismometer, but may also number a logger's microphones."""
    last = sensor.code[-1:]
    if sensor.instrument == _PRESSURE:
        return _PRESSURE + (last if last.isalpha() else "F")
    if not last.isdigit():
        return last if last in (_VERTICAL, *_HORIZONTAL) else ""
    beside = [other for other in every if other.station == sensor.station]
    has_vertical = any(other.code.endswith(_VERTICAL) for other in beside)
    return last if has_vertical or 1 < len(beside) < len(every) else ""


def _stand_in(traces: list[Sensor], chosen: list[Sensor]) -> Sensor:
    """For a station that has nothing to go with the others."""
    twin = next((sensor for sensor in traces if sensor.code[-1:] == chosen[0].code[-1:]), None)
    if twin is None:
        traces[0].fault = f"is not of the others' component, {chosen[0].code}"
        return traces[0]
    twin.fault = (
        f"has {twin.stats.sampling_rate:.9g} samples a second, and {chosen[0]} has "
        f"{chosen[0].stats.sampling_rate:.9g}"
    )
    return twin


def _in_order_of(
    names: tuple[str, ...], placed: list[Sensor], chosen: list[Sensor]
) -> list[Sensor]:
    sensors: list[Sensor] = []
    for name in names:
        traces = [sensor for sensor in placed if sensor.answers_to(name) and sensor not in sensors]
        if usable := [sensor for sensor in traces if sensor in chosen]:
            if len(usable) > 1:
                raise InputError(
                    f"the position {name} fits {listing(usable)}: name each position as "
                    "NET.STA.LOC, or pick one location with --component, as in 00.BHZ"
                )
            sensors += usable
        else:
            missing = Sensor(name, fault="has a position but no trace")
            sensors.append(_stand_in(traces, chosen) if traces else missing)
    return sensors


def _with_places_kept(found: list[Sensor], chosen: list[Sensor], hints: Hints) -> list[Sensor]:
    """A station that drops out must not move the later ones up to its position."""
    stations: dict[tuple[str, str], list[Sensor]] = {}
    for sensor in found:
        if sensor in chosen or sensor.instrument not in _HOUSEKEEPING:
            stations.setdefault(sensor.station, []).append(sensor)
    if hints.sensors == len(chosen) or len({sensor.station for sensor in chosen}) == len(stations):
        return chosen
    return [
        sensor
        for traces in stations.values()
        for sensor in [each for each in traces if each in chosen] or [_stand_in(traces, chosen)]
    ]


def _require_same_picks(
    sensors: list[Sensor], channels: tuple[int, ...], names: tuple[str, ...]
) -> None:
    for channel, name in zip(channels, names, strict=False):
        if channel < len(sensors) and not sensors[channel].answers_to(name):
            raise InputError(
                f"--channels puts {sensors[channel]} at the position of {name}: leave it out, "
                "since the names pick the traces"
            )
