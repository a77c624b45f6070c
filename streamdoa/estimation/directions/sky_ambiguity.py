"""Find pairs of directions in a range of azimuth and elevation that an array cannot tell apart."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter

from streamdoa.estimation.array.angles import angles_deg, wrap_degrees
from streamdoa.estimation.array.beams import climb
from streamdoa.estimation.array.response import AMBIGUOUS_COHERENCE, Response
from streamdoa.estimation.checks import Floats
from streamdoa.estimation.directions.sky import Box, Sky

# Lobes are sought on a grid with this step along the manifold, and of at most this many points.
LOBE_STEP, MAX_POINTS, MAX_LOBES = 0.5, 3e6, 24
# Directions this near the plane are all but their own mirror images.
MIRROR_HEIGHT = 0.02
# At exactly half a wavelength, opposite points of the horizon coincide. That is let pass.
LONGEST_DIFFERENCE = 1.995


def describe_sky_ambiguity(sky: Sky, is_chosen: bool) -> str | None:
    """A warning that names a safe range, or None. By default a plane looks to its front alone."""
    kinds = {"its sensors are too far apart (grating lobes)": _alike(sky, _grating_pairs(sky))}
    mirrors = _alike(sky, _mirror_pairs(sky)) if sky.is_planar else np.empty((0, 2, 3))
    if is_chosen:
        kinds["a planar array cannot tell a source from its mirror image behind it"] = mirrors
    causes = [cause for cause, pairs in kinds.items() if _holds_a_pair(sky.box, pairs)]
    if not causes:
        return None
    pairs = np.concatenate([*kinds.values(), mirrors])
    boxes = sorted(_smaller_boxes(sky), key=Box.solid_angle, reverse=True)
    safe = next((box for box in boxes if not _holds_a_pair(box, pairs)), boxes[-1])
    (low, high), (left, right) = safe.elevation_deg, safe.sector_deg
    ranges, flags = f"elevation_deg=({low:g}, {high:g})", f"--elevation-deg={low:g},{high:g}"
    if safe.sector_deg != sky.box.sector_deg:
        ranges += f" with sector_deg=({left:g}, {right:g})"
        flags += f" --sector-deg={left:g},{right:g}"
    return (
        f"the array is ambiguous in the range searched: {', and '.join(causes)}, so a source can "
        f"appear in a wrong direction. {ranges} is safe ({flags})"
    )


def _alike(sky: Sky, pairs: Floats) -> Floats:
    return np.asarray(pairs[~sky.response.pattern_separates(pairs[:, 0], pairs[:, 1])])


def _holds_a_pair(box: Box, pairs: Floats) -> bool:
    inside = pairs[box.contains(pairs[:, 0])]
    return bool(box.contains(inside[:, 1]).any())


def _mirror_pairs(sky: Sky) -> Floats:
    directions = sky.box.mesh(91, 46).reshape(-1, 3)
    directions = directions[np.abs(directions @ sky.frame[2]) > MIRROR_HEIGHT]
    return np.stack([directions, sky.mirrored(directions)], axis=1)


def _grating_pairs(sky: Sky) -> Floats:
    """Shape (pairs, 2, 3). The coherence of two plane waves depends on their difference alone."""
    pairs = [np.empty((0, 2, 3))]
    for lobe in _lobes(sky):
        pairs.append(_planar_pairs(sky, lobe) if sky.is_planar else _volume_pairs(lobe))
    return np.concatenate(pairs)


def _planar_pairs(sky: Sky, lobe: Floats) -> Floats:
    half = float(np.linalg.norm(lobe)) / 2
    along = np.linspace(half - 1, 1 - half, 21)[:, None, None] * lobe / (2 * half)
    normal = np.array([-lobe[1], lobe[0]]) / (2 * half)
    across = np.linspace(-1, 1, 41)[:, None] * math.sqrt(1 - half**2) * normal
    ends = (along + across).reshape(-1, 1, 2) + np.array([-lobe / 2, lobe / 2])
    heights = 1 - np.sum(ends**2, axis=2, keepdims=True)
    seen = (heights >= 0).all(axis=(1, 2))
    return np.asarray(np.concatenate([ends[seen], np.sqrt(heights[seen])], axis=2) @ sky.frame)


def _volume_pairs(lobe: Floats) -> Floats:
    """Unit vectors with a given difference lie on two circles."""
    first, second = np.linalg.svd(lobe[None])[2][1:]
    turn = np.linspace(0, 2 * np.pi, 180)[:, None]
    circle = math.sqrt(1 - lobe @ lobe / 4) * (np.cos(turn) * first + np.sin(turn) * second)
    return np.stack([circle - lobe / 2, circle + lobe / 2], axis=1)


def _lobes(sky: Sky) -> list[Floats]:
    """The shortest differences, in the array's frame, at which the beam all but returns."""
    positions = (sky.response.positions @ sky.frame.T)[:, : 3 - sky.is_planar]
    in_frame = Response(positions)
    speeds = np.sqrt(in_frame.metric(positions[0]).diagonal())
    reach = min(2.0, LOBE_STEP / 2 * (MAX_POINTS / speeds.prod()) ** (1 / len(speeds)))
    axes = [np.linspace(-reach, reach, 1 + 2 * math.ceil(reach * s / LOBE_STEP)) for s in speeds]
    # A plane wave is the product of one along each axis, which spares most of the work.
    waves = [
        Response(p[:, None]).steering(u[:, None]) for p, u in zip(positions.T, axes, strict=True)
    ]
    layers = waves[2][:, None] if len(waves) == 3 else np.ones((1, 1, 1))
    beam = np.stack([np.abs((waves[0] * layer) @ waves[1].T) for layer in layers], axis=2)
    beam /= len(positions)
    peaks = np.argwhere((beam == maximum_filter(beam, 3)) & (beam**2 > 0.75))
    starts = np.column_stack([axis[index] for axis, index in zip(axes, peaks.T, strict=False)])
    lobes = climb(in_frame, np.ones((1, len(positions))), starts)
    heights = np.abs(in_frame.steering(lobes).mean(axis=1)) ** 2
    apart, lengths = in_frame.lengths(lobes, lobes), np.linalg.norm(lobes, axis=1)
    found = (heights > AMBIGUOUS_COHERENCE) & (apart > 1) & (lengths < LONGEST_DIFFERENCE)
    return list(lobes[found][np.argsort(lengths[found])[:MAX_LOBES]])


def _smaller_boxes(sky: Sky) -> Iterator[Box]:
    """Higher, lower, or narrower about where the array faces."""
    (low, high), sector = sky.box.elevation_deg, sky.box.sector_deg
    for edge in range(math.floor(low) + 1, math.ceil(high)):
        yield Box(sector, (edge, high))
        if not sky.is_planar or sky.frame[2, 2] < 0:
            yield Box(sector, (low, edge))
    azimuth, elevation = (round(float(angle)) for angle in angles_deg(sky.frame[2]))
    if not sky.is_planar or abs(elevation) > 80:
        azimuth, elevation = round(wrap_degrees(sky.box.middle_deg)), round((low + high) / 2)
    for size in range(90, 0, -1):
        bottom, top = max(low, elevation - size), min(high, elevation + size)
        if bottom < top:
            yield Box((azimuth - size, azimuth + size), (bottom, top))
