"""Write one stream as SigMF."""

import json
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from streamdoa import __version__
from streamdoa.inputs.formats.sigmf.captures import CONTINUES, GEOLOCATION
from streamdoa.inputs.formats.sigmf.members import DATA, META
from streamdoa.logs import LimitedLog, log
from streamdoa.pipeline.intake import Intake
from streamdoa.pipeline.placement import Placement
from streamdoa.recorder.rotation import NewFile
from streamdoa.settings.estimation import PlaceSettings
from streamdoa.wire.frames import Frame, Join
from streamdoa.wire.locations import DEGREES, Location, in_force
from streamdoa.wire.packing import MessageError

SIGMF_VERSION = "1.2.0"
METADATA_INTERVAL_S = 1.0
MAX_CAPTURES = 10_000
_EXTENSION = {"name": "streamdoa", "version": "1.0.0", "optional": True}
_SPATIAL = {"name": "spatial", "version": "1.1.0", "optional": True}


class SigmfWriter:
    """Each gap or pause starts a capture, and a change of type, size, rate or positions a file.

    SigMF holds samples of one stream, so bad frames and other topics are counted in `skipped`.
    """

    def __init__(self, path: Path, max_bytes: float, intake: Intake, place: PlaceSettings) -> None:
        known = path.suffix.lower() in (META, DATA, ".sigmf")
        self._path = path.with_suffix(DATA) if known else Path(f"{path}{DATA}")
        self._max_bytes, self._intake, self._log = max_bytes, intake, LimitedLog()
        self._last: Frame | None = None
        self._placement, self._once = Placement(), LimitedLog(3600)
        self._fixed, self._locations = place.fixed_location, set[Location | None]()
        if place.heading_deg is not None:
            log.warning("SigMF does not keep --heading-deg: give it again to `process`")
        self._begin(0)
        self.frames = self.skipped = 0

    def write(self, messages: list[list[bytes]], arrival_ns: int) -> None:
        for parts in messages:
            try:
                frame = self._intake.frame(parts, arrival_ns)
                if self._last is not None and frame.stream != self._last.stream:
                    raise MessageError(
                        "topic",
                        f"expected only '{self._last.stream}', got '{frame.stream}'; see --topic",
                    )
            except MessageError as error:
                self.skipped += 1
                self._log.warning(error.cause, f"SigMF cannot hold a frame: {error}")
                continue
            self._place(frame)
            for part in frame.parts():
                self._append(part)
            self.frames += 1
        while self._intake.doubts:
            self._log.warning(*self._intake.doubts.popitem())
        if self._unsaved and time.monotonic() > self._saved_at + METADATA_INTERVAL_S:
            self._save_metadata()

    def close(self) -> None:
        self._file.close()
        if self._captures:
            self._save_metadata()
        else:
            self._file.path.unlink(missing_ok=True)  # Without a frame there is no type to declare.

    def _place(self, frame: Frame) -> None:
        """Samples are kept, whatever else of the frame SigMF cannot hold."""
        if frame.heading_deg is not None:
            self._once.warning("heading", "SigMF does not keep the frames' heading: .sdoa does")
        if (
            len(self._locations) < 2
            and (here := in_force(frame.location, self._fixed)) not in self._locations
        ):
            self._locations.add(here)
            self._unsaved = bool(self._captures)
            if any(self._locations) and self._geolocation() is None:
                log.warning("SigMF keeps only one latitude and longitude: .sdoa keeps any location")
        try:
            frame.positions_m = self._placement.of(frame.raw_positions, frame.sensors, None)
        except MessageError as error:
            self._once.warning("positions", f"SigMF does not keep the frames' positions: {error}")

    def _geolocation(self) -> tuple[float, float] | None:
        only, *others = self._locations
        return only.point if only and only.key == DEGREES and not others else None

    def _append(self, frame: Frame) -> None:
        last = self._last
        full = (
            self._file.size + len(frame.data) > self._max_bytes
            or len(self._captures) >= MAX_CAPTURES
        )
        if last is not None and (full or _layout(frame) != _layout(last)):
            self.close()
            self._begin(self._file.number + 1)
        self._last = frame
        if not self._captures or frame.join is not Join.FOLLOWS:
            self._add_capture(frame)
        self._file.append(bytes(frame.data))

    def _add_capture(self, frame: Frame) -> None:
        start = self._file.size // (frame.sensors * frame.kind.size)
        capture = capture_fields(start, frame.t_ns, frame.frequency)
        if frame.join is Join.PAUSE and self._captures:
            capture[CONTINUES] = True
        if (
            self._captures
            and self._captures[-1]["core:sample_start"] == capture["core:sample_start"]
        ):
            self._captures.pop()  # It began with a message that held no whole snapshot.
        self._captures.append(capture)
        self._unsaved = True
        if len(self._captures) == 1:  # Before any sample, so that a kill leaves a readable pair.
            self._save_metadata()

    def _begin(self, number: int) -> None:
        self._file = NewFile(self._path, number, META)
        self._captures: list[dict[str, Any]] = []
        self._unsaved, self._saved_at = False, 0.0
        log.info("recording to %s", self._file.path.with_suffix(META))

    def _save_metadata(self) -> None:
        last = self._last
        assert last is not None
        stream = last.kind.name, last.sensors, last.sample_rate
        info = global_fields(*stream, last.positions_m, self._geolocation())
        if any(CONTINUES in capture for capture in self._captures):
            info["core:extensions"] = [*info.get("core:extensions", []), _EXTENSION]
        metadata = {"global": info, "captures": self._captures, "annotations": []}
        draft = self._file.path.with_suffix(f"{META}.part")
        draft.write_text(json.dumps(metadata, indent=2))
        draft.replace(self._file.path.with_suffix(META))
        self._unsaved, self._saved_at = False, time.monotonic()


def capture_fields(start: int, t_ns: int | None, frequency: float | None) -> dict[str, Any]:
    capture: dict[str, Any] = {"core:sample_start": start}
    if t_ns is not None:
        seconds, nanoseconds = divmod(t_ns, 10**9)
        moment = datetime.fromtimestamp(seconds, UTC)
        capture["core:datetime"] = f"{moment:%Y-%m-%dT%H:%M:%S}.{nanoseconds:09d}Z"
    if frequency and abs(frequency) <= 1e12:
        capture["core:frequency"] = frequency
    return capture


def write_lone_metadata(path: Path, info: dict[str, Any], capture: dict[str, Any]) -> None:
    """For samples that have no gap."""
    metadata = {"global": info, "captures": [capture], "annotations": []}
    path.with_suffix(META).write_text(json.dumps(metadata, indent=2))


def global_fields(
    datatype: str,
    channels: int,
    sample_rate: float | None,
    positions_m: Any,
    location: tuple[float, float] | None = None,
) -> dict[str, Any]:
    info: dict[str, Any] = {
        "core:version": SIGMF_VERSION,
        "core:datatype": datatype,
        "core:num_channels": channels,
        "core:recorder": f"streamdoa {__version__}",
    }
    if sample_rate:
        info["core:sample_rate"] = sample_rate
    if location:
        info[GEOLOCATION] = {"type": "Point", "coordinates": location[::-1]}
    if positions_m is not None:
        info["core:extensions"] = [_SPATIAL]
        info["spatial:num_elements"], info["spatial:channel_index"] = len(positions_m), 0
        info["spatial:element_geometry"] = [{"point": [*point, 0.0][:3]} for point in positions_m]
    return info


def _layout(frame: Frame) -> tuple[Any, ...]:
    return frame.kind, frame.sensors, frame.sample_rate, frame.positions_m
