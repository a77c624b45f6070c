"""A folder with a file for each track's signal, and an index of them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.formats.sigmf.members import DATA, META
from streamdoa.logs import log
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.offline.signals import Whole, WholeSignals
from streamdoa.recorder.sigmf_writer import capture_fields, global_fields, write_lone_metadata
from streamdoa.recorder.wav_header import HEADER_BYTES, wav_header
from streamdoa.wire.signals import Signal

INDEX = "index.csv"
COLUMNS = ("file", "id", "start_s", "doa_deg", "duration_s", "sample_rate", "stream")
OPTIONAL_COLUMNS = ("frequency", "elevation_deg", "bearing_deg", "fit")
_OURS = re.compile(rf"{INDEX}|track-\d+(_\d+)?(\.wav|{META}|{DATA})")
# A file that tells no time starts at 0. Times before this are taken to be such.
EARLIEST_NS = 10**17
# A source may pass its input's full scale a little, where another one cancelled it.
LOUDEST = 2.0


class _WavFile:
    """It is whole after each piece, and none stays open: there may be thousands."""

    def __init__(self, stem: Path, first: Signal) -> None:
        self.path, self._rate = stem.with_suffix(".wav"), first.sample_rate
        self._full_scale, self.peak = first.full_scale or 1, 0.0
        self.path.touch()

    def write(self, place: int, samples: AnyArray) -> None:
        data = np.asarray(samples / self._full_scale, "<f4").tobytes()
        self.peak = max(self.peak, float(np.abs(samples).max()) / self._full_scale)
        _write_at(self.path, HEADER_BYTES + 4 * place, data)
        _write_at(self.path, 0, wav_header(self._rate, True, 4 * place + len(data)))


class _SigmfFile:
    def __init__(self, stem: Path, first: Signal) -> None:
        self.path = stem.with_suffix(META)
        info = global_fields("cf32_le", 1, first.sample_rate, None)
        info["core:description"] = f"Track {first.id} of {first.stream}"
        t_ns = first.t_ns if first.t_ns > EARLIEST_NS else None
        write_lone_metadata(self.path, info, capture_fields(0, t_ns, first.frequency))
        self.path.with_suffix(DATA).touch()

    def write(self, place: int, samples: AnyArray) -> None:
        _write_at(self.path.with_suffix(DATA), 8 * place, np.asarray(samples, "<c8").tobytes())


def _write_at(path: Path, place: int, data: bytes) -> None:
    with path.open("r+b") as file:
        file.seek(place)
        file.write(data)


def is_written_to(folder: Path, path: Path) -> bool:
    """Whether signals or their index may take that name."""
    return path.parent.resolve() == folder.resolve() and bool(_OURS.fullmatch(path.name))


class _Folder:
    """It is touched only when there is something to write, so bad input replaces nothing."""

    def __init__(self, path: Path, inputs: Iterable[Path], force: bool) -> None:
        self._path, self._names = path, Counter[int]()
        if blocked := next((p for p in (path, *path.parents) if p.is_file()), None):
            raise InputError(f"--separate needs a folder, and {blocked} is a file")
        held = path.iterdir() if path.is_dir() else ()
        self._old = [each for each in held if _OURS.fullmatch(each.name)]
        if both := {p.resolve() for p in self._old} & {p.resolve() for p in inputs}:
            raise InputError(f"{min(both)} is also an input: separate into another folder")
        if self._old and not force:
            raise InputError(f"{path} already holds signals: give --force to replace them")

    def new_file(self, first: Signal) -> _WavFile | _SigmfFile:
        self._prepare()
        self._names[first.id] += 1
        name = f"track-{first.id}_{self._names[first.id]}".removesuffix("_1")
        return (_SigmfFile if np.iscomplexobj(first.samples) else _WavFile)(
            self._path / name, first
        )

    def write_index(self, wholes: list[Whole]) -> None:
        self._prepare()
        rows = list(map(_row, wholes))
        more = [name for name in OPTIONAL_COLUMNS if any(row[name] is not None for row in rows)]
        with (self._path / INDEX).open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(
                file, [*COLUMNS, *more], extrasaction="ignore", lineterminator="\n"
            )
            writer.writeheader()
            writer.writerows(rows)
        if (peak := max((getattr(each.sink, "peak", 0) for each in wholes), default=0)) > LOUDEST:
            log.warning("the WAVs reach %.3g in the input's units, and players clip at 1", peak)
        if rows:
            log.info("signals: %d, listed in %s", len(rows), self._path / INDEX)
        else:
            log.warning("no source got a track, so %s holds no signal", self._path)

    def _prepare(self) -> None:
        self._path.mkdir(parents=True, exist_ok=True)
        while self._old:
            self._old.pop().unlink(missing_ok=True)


def _row(whole: Whole) -> dict[str, Any]:
    assert isinstance(whole.sink, _WavFile | _SigmfFile)
    signal = whole.summary()
    times = {"start_s": signal.start_s, "duration_s": whole.length / signal.sample_rate}
    return vars(signal) | times | {"file": whole.sink.path.name}


@contextmanager
def signal_files(
    path: Path,
    inputs: Iterable[Path],
    force: bool,
    chosen: ChosenSettings,
) -> Iterator[WholeSignals]:
    """What came before a fault or Ctrl-C is kept, and listed."""
    folder = _Folder(path, inputs, force)
    signals = WholeSignals(folder.new_file, chosen)
    try:
        yield signals
        signals.finish()
    except InputError:
        signals.finish()
        raise
    finally:
        if signals.has_results:
            folder.write_index(signals.wholes)
