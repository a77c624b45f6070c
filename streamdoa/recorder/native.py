"""Write our own recordings."""

import time
from pathlib import Path
from typing import Any

from streamdoa import __version__
from streamdoa.inputs.formats.recording import encode_header, encode_record
from streamdoa.logs import log
from streamdoa.pipeline.last_positions import LastPositions
from streamdoa.recorder.rotation import NewFile


class RecordingWriter:
    """Keeps every message as it came, bad ones too."""

    def __init__(self, path: Path, max_bytes: float, metadata: dict[str, Any]) -> None:
        self._path, self._max_bytes, self._metadata = path, max_bytes, metadata
        self._positions = LastPositions()
        self._begin(0)
        self.frames = 0

    def write(self, messages: list[list[bytes]], arrival_ns: int) -> None:
        batch: list[bytes] = []
        size = self._file.size
        for parts in messages:
            record = encode_record(parts, arrival_ns)
            if size + len(record) > self._max_bytes and size > self._header_size:
                self._file.append(b"".join(batch))
                self._file.close()
                self._begin(self._file.number + 1)
                batch, size = [], self._file.size
            self._positions.note(parts)
            batch.append(record)
            size += len(record)
        self._file.append(b"".join(batch))
        self.frames += len(messages)

    def close(self) -> None:
        self._file.close()

    def _begin(self, number: int) -> None:
        self._file = NewFile(self._path, number)
        origin = {"created_ns": time.time_ns(), "writer": f"streamdoa {__version__}"}
        header = origin | {"number": self._file.number} | self._metadata
        self._file.append(encode_header(header, self._positions.by_topic))
        self._header_size = self._file.size
        log.info("recording to %s", self._file.path)
