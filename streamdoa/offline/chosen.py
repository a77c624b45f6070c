"""The settings of one command or call: those given, over those in a file."""

import logging
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from streamdoa.calibration.file import read_calibration
from streamdoa.errors import InputError
from streamdoa.inputs.hints import FileSettings
from streamdoa.inputs.positions import read_positions
from streamdoa.inputs.responses import read_response
from streamdoa.logs import log
from streamdoa.offline.noise import with_noise_read
from streamdoa.offline.reading import ReadSettings
from streamdoa.pipeline.array import counted, with_table
from streamdoa.pipeline.setup import Setup
from streamdoa.settings import declare
from streamdoa.settings.estimation import (
    PLACES,
    SHAPES,
    ArraySettings,
    EstimatorSettings,
    FrontEndSettings,
    StoredPositions,
)
from streamdoa.settings.scene import HuntSettings, SceneSettings
from streamdoa.settings.service import (
    CurveSettings,
    FrameInputSettings,
    MessageSettings,
    NodeSettings,
)

PIPELINE = (ArraySettings, EstimatorSettings, FrontEndSettings)
# One file describes an array to every command.
ARRAY_CONFIG = (
    SceneSettings,
    HuntSettings,
    FrameInputSettings,
    NodeSettings,
    *PIPELINE,
    FileSettings,
    CurveSettings,
)

Values = dict[str, Any]


class ChosenSettings:
    """`given` are checked values. `view` turns the file's into those that this command means."""

    def __init__(
        self,
        given: Values,
        config: Path | None,
        in_file: tuple[type, ...] = ARRAY_CONFIG,
        only_flags: Collection[str] = (),
        view: Callable[[Values], Values] = dict,
        note_level: int = logging.INFO,
    ) -> None:
        """How a file of positions was understood is logged at `note_level`."""
        self._given, self.config, self._in_file = given, config, in_file
        self._only_flags, self._view, self._note_level = only_flags, view, note_level
        self._read()

    def reread(self) -> "ChosenSettings":
        """With every file as it is now."""
        return ChosenSettings(self._given, self.config, self._in_file, self._only_flags, self._view)

    def _read(self) -> None:
        config, stored = self.config, {}
        if config:
            stored = self._view(declare.read_config(self._in_file, config, self._only_flags))
        if self._given.keys() & set(SHAPES):  # A shape that is given replaces the file's.
            stored = {k: v for k, v in stored.items() if k not in (*SHAPES, "clockwise")}
        if self._given.keys() & set(PLACES):  # So does a place.
            stored = {k: v for k, v in stored.items() if k not in PLACES}
        self.values = stored | self._given
        if len(places := [declare.flag_of(name) for name in PLACES if name in self.values]) > 1:
            raise InputError(f"{' and '.join(places)} each say where the array is: keep one")
        # The files that the settings come from, or name.
        self.paths = [v for v in (config, *self.values.values()) if isinstance(v, Path)]

    def __getitem__(self, group: type[declare.Group]) -> declare.Group:
        return declare.build(group, self.values)

    def setup(self) -> Setup:
        """With every file read. Nothing after this goes back to the disk."""
        setup = Setup(self.array(), self[EstimatorSettings], self[FrontEndSettings])
        return with_noise_read(self.for_files(setup))

    def array(self) -> ArraySettings:
        """With its positions, its response and its calibration read."""
        path = self[ArraySettings].calibration
        return replace(
            self._shape, calibration=read_calibration(path) if isinstance(path, Path) else path
        )

    def uncorrected_setup(self) -> Setup:
        """Without calibration and noise, for the commands that need neither, or measure them."""
        estimator = replace(self[EstimatorSettings], noise=None)
        return Setup(replace(self._shape, calibration=None), estimator, self[FrontEndSettings])

    def for_files(self, setup: Setup | None = None) -> ReadSettings:
        return ReadSettings(setup or self.setup(), self[FileSettings], self[MessageSettings])

    @cached_property
    def _shape(self) -> ArraySettings:
        array = self[ArraySettings]
        stored: Values = {
            name: self._stored_positions(path, name.endswith("_m"))
            for name in ("positions", "positions_m")
            if isinstance(path := getattr(array, name), Path)
        }
        array = replace(array, **stored)
        if isinstance(path := array.response, Path):
            table, doubts = read_response(path)
            for doubt in doubts:
                log.warning("%s: %s", path, doubt)
            array = with_table(array, table)
        return counted(array)

    def _stored_positions(self, path: Path, in_metres: bool) -> StoredPositions:
        found = read_positions(path, in_metres)
        for note in found.notes:
            log.log(self._note_level, "%s: %s", path, note)
        return StoredPositions(str(path), found.points, found.names)
