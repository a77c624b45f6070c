"""The settings of a synthetic scene."""

from dataclasses import dataclass, replace
from typing import Any

from streamdoa.errors import InputError
from streamdoa.settings import units, values
from streamdoa.settings.declare import setting
from streamdoa.settings.estimation import PlaceSettings
from streamdoa.settings.values import choice, number, whole
from streamdoa.simulation.routes import Point, Route
from streamdoa.simulation.scenes import PRESETS, Scene, Source
from streamdoa.wire.locations import is_point

_SOURCE_KEYS = {
    "magnitude": "magnitude",
    "elevation": "elevation_deg",
    "range": "range_m",
    "rate": "rate_deg_s",
    "swing": "swing_deg",
    "on": "on_s",
    "off": "off_s",
    "period": "period_s",
}


def sources(value: Any) -> tuple[Source, ...]:
    """Each text is one source with its keys, or several bare angles."""
    try:
        return tuple(source for text in values.texts(value) for source in _sources(text))
    except (ValueError, KeyError):
        raise ValueError(
            f"an angle, then any of {', '.join(f'{key}=…' for key in _SOURCE_KEYS)}, "
            "with elevation from -90 to 90, and a range above 0"
        ) from None


def _sources(text: str) -> list[Source]:
    found: list[Source] = []
    for item in text.split(","):
        key, equals, figure = item.rpartition("=")
        is_range = key.strip() == "range"
        amount = (number(1e-6, 1e12, units.METRES) if is_range else number(-1e9, 1e9))(figure)
        if not equals:
            found.append(Source(amount))
        elif found:
            found[-1] = replace(found[-1], **{_SOURCE_KEYS[key.strip()]: amount})
        else:
            raise ValueError
    if any(abs(source.elevation_deg) > 90 for source in found):
        raise ValueError
    return found


@dataclass(frozen=True)
class SceneSettings:
    TITLE = "Scene"
    preset: str | None = setting(
        None,
        choice(*PRESETS),
        "NAME",
        f"{', '.join(PRESETS)}. Without --source, demo plays demo and the others off-grid.",
    )
    source: tuple[Source, ...] = setting(
        (),
        sources,
        "SPEC",
        "DEG[,elevation=0][,range=M][,magnitude=1][,rate=DEG/S][,swing=DEG][,on=S][,off=S]"
        "[,period=S].",
        alias="sources",
        repeatable=True,
    )
    snr: float | None = setting(
        None,
        number(-300, 300, units.DECIBELS),
        "DB",
        "Mean magnitude² over a sensor's noise power; the preset's, or 20.",
    )
    rate: float = setting(100.0, number(1e-3, 1e9, units.HERTZ), "HZ", "Frames a second.")
    frame_size: int = setting(1, whole(1, 10**6), "N", "Snapshots a frame.")
    seed: int | None = setting(None, whole(0, 2**53), "N", "Makes the samples repeatable.")

    def scene(
        self, default: Scene = PRESETS["off-grid"], emitters: tuple[Source, ...] = ()
    ) -> Scene:
        """Sources that are given add to a preset that is named."""
        given = self.source + emitters
        base = PRESETS[self.preset] if self.preset else default
        base = replace(base, sources=()) if given and not self.preset else base
        snr_db = base.snr_db if self.snr is None else self.snr
        return replace(base, sources=base.sources + given, snr_db=snr_db)


def points(value: Any) -> tuple[Point, ...]:
    """Pairs, in a list or with semicolons between."""
    items = value if isinstance(value, list | tuple) else [value]
    items = [items] if items and all(isinstance(each, int | float) for each in items) else items
    pairs = [p for each in items for p in (each.split(";") if isinstance(each, str) else [each])]
    try:
        return tuple(map(values.x_y, pairs))
    except ValueError:
        raise ValueError("places such as 300,-40, with semicolons between") from None


@dataclass(frozen=True)
class HuntSettings(PlaceSettings):
    TITLE = "Place"
    emitter: tuple[Point, ...] = setting(
        (),
        points,
        "PLACE",
        "A source there: LAT,LON with --location, or X,Y with --location-m.",
        repeatable=True,
    )
    drive: tuple[Point, ...] = setting(
        (), points, "PLACE;…", "Drive from the location through these and back, again and again."
    )
    drive_speed: float = setting(15.0, number(1e-3, 1e4), "M/S", "The drive's speed.")

    def route(self) -> Route | None:
        """None without a location."""
        if (start := self.fixed_location) is None:
            if self.emitter or self.drive:
                flag = "--emitter" if self.emitter else "--drive"
                raise InputError(f"{flag} needs the array's place: give --location or --location-m")
            return None
        for flag, places in ("--emitter", self.emitter), ("--drive", self.drive):
            if strange := [each for each in places if not is_point(start.key, list(each))]:
                raise InputError(
                    f"with --location, {flag} takes a latitude and a longitude, not {strange[0]}"
                )
        corners = start.point, *self.drive
        if self.drive and (self.heading_deg is not None or len(set(corners)) == 1):
            raise InputError("--drive needs a place other than the location, and no --heading-deg")
        if start.point in self.emitter and not self.drive:
            raise InputError("an --emitter at the array's own place has no direction")
        return Route(start.key, corners, self.heading_deg or 0.0, self.drive_speed)
