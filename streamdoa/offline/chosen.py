"""The settings of one command or call: those given, over those in a file."""

import copy
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from streamdoa.inputs.hints import FileSettings
from streamdoa.offline.noise import with_noise_read
from streamdoa.offline.reading import ReadSettings
from streamdoa.pipeline.setup import Setup
from streamdoa.settings import declare
from streamdoa.settings.estimation import SHAPES, ArraySettings, EstimatorSettings, FrontEndSettings
from streamdoa.settings.scene import SceneSettings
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
    ) -> None:
        self._given, self.config, self._in_file = given, config, in_file
        self._only_flags, self._view = only_flags, view
        self._read()

    def reread(self) -> "ChosenSettings":
        """With the file as it is now."""
        again = copy.copy(self)
        again._read()
        return again

    def _read(self) -> None:
        config, stored = self.config, {}
        if config:
            stored = self._view(declare.read_config(self._in_file, config, self._only_flags))
        if self._given.keys() & set(SHAPES):  # A shape that is given replaces the file's.
            stored = {k: v for k, v in stored.items() if k not in (*SHAPES, "clockwise")}
        self.values = stored | self._given
        # The files that the settings come from, or name.
        self.paths = [v for v in (config, *self.values.values()) if isinstance(v, Path)]

    def __getitem__(self, group: type[declare.Group]) -> declare.Group:
        return declare.build(group, self.values)

    def setup(self) -> Setup:
        return with_noise_read(self.for_files(self.unread_setup()))

    def unread_setup(self) -> Setup:
        """With the noise as a file's name."""
        return Setup(self[ArraySettings], self[EstimatorSettings], self[FrontEndSettings])

    def for_files(self, setup: Setup | None = None) -> ReadSettings:
        return ReadSettings(setup or self.setup(), self[FileSettings], self[MessageSettings])
