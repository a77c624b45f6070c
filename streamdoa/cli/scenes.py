"""From settings to a synthetic scene, for `generate` and `demo`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from streamdoa.errors import InputError
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.defaults import SPEED_OF_SOUND
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.pipeline.array import has_shape, is_in_metres, resolved, with_default_sensors
from streamdoa.pipeline.setup import Setup
from streamdoa.settings.estimation import ArraySettings
from streamdoa.settings.scene import HuntSettings, SceneSettings
from streamdoa.simulation.generator import Generator
from streamdoa.simulation.routes import Route
from streamdoa.simulation.scenes import Scene
from streamdoa.simulation.wiring import Wiring
from streamdoa.wire.stamping import Stamper

MICROPHONE_RADIUS_M = 0.045

# Each one's second, payload and truth.
Frames = Iterator[tuple[float, bytes, dict[str, Any]]]


@dataclass(frozen=True)
class Stage:
    """An array in a scene. Use either its `blocks` of samples or its `frames`; neither ends."""

    shape: ArraySettings
    scene: Scene
    sample_rate: float
    frame_size: int
    blocks: Iterator[AnyArray]
    frames: Frames
    route: Route | None


def plane_waves(chosen: ChosenSettings, default: Scene) -> Stage:
    synthetic = chosen[SceneSettings]
    scene, route = _scene_and_route(chosen, default)
    shape = with_default_sensors(chosen.array(), scene.sensors)
    if not is_in_metres(shape) and any(source.range_m < math.inf for source in scene.sources):
        raise InputError("range= needs a shape in metres: --spacing-m, --radius-m or --positions-m")
    timing = synthetic.rate, synthetic.frame_size, synthetic.seed
    generator = Generator(scene, _wiring(shape, Setup(shape).array_at()), *timing, shape.frequency)
    blocks = (snapshots for snapshots, _ in generator.blocks())
    frames = _along(route, generator.frames())
    return Stage(shape, scene, generator.sample_rate, timing[1], blocks, frames, route)


def talkers(chosen: ChosenSettings) -> Stage:
    from streamdoa.simulation import talkers  # Loads scipy.signal.

    synthetic = chosen[SceneSettings]
    scene, route = _scene_and_route(chosen, talkers.TALKERS)
    shape = with_default_sensors(chosen.array(), talkers.TALKERS.sensors)
    shape = shape if has_shape(shape) else replace(shape, radius_m=MICROPHONE_RADIUS_M)
    shape = replace(shape, speed=shape.speed or SPEED_OF_SOUND, frequency=None)
    if not is_in_metres(shape):
        raise InputError("sound needs a shape in metres: --spacing-m, --radius-m or --positions-m")
    if any(source.moves for source in scene.sources):
        raise InputError("talkers cannot move: leave out rate= and --drive")
    array = resolved(shape)
    laps = talkers.laps(scene, array, synthetic.seed)
    sound = map(_wiring(shape, array).delivered, laps)
    frames = _along(route, talkers.talker_frames(scene.sources, sound))
    return Stage(shape, scene, talkers.SAMPLE_RATE, talkers.FRAME, sound, frames, route)


def _scene_and_route(chosen: ChosenSettings, default: Scene) -> tuple[Scene, Route | None]:
    hunt = chosen[HuntSettings]
    route = hunt.route()
    emitters = tuple(map(route.source, hunt.emitter)) if route else ()
    return chosen[SceneSettings].scene(default, emitters), route


def _along(route: Route | None, frames: Frames) -> Frames:
    stamper = Stamper()
    for second, payload, truth in frames:
        yield second, stamper.stamped([payload], route.stated(second) if route else {})[0], truth


def _wiring(shape: ArraySettings, array: SensorArray) -> Wiring:
    return Wiring(array, shape.channels, shape.stream_channels)
