"""The phase that all sensors share means nothing, and a table may give it any value.

Before responses can be interpolated, it must be made to agree between neighbours.
"""

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats


def overlaps(one: AnyArray, other: AnyArray) -> AnyArray:
    """oneᴴ·other, over the sensors on the last axis."""
    return np.asarray(np.sum(one.conj() * other, axis=-1, keepdims=True))


def aligned(responses: AnyArray, references: AnyArray) -> AnyArray:
    """Each response, with the shared phase that brings it nearest to its reference."""
    return np.asarray(responses * np.exp(1j * np.angle(overlaps(responses, references))))


def aligned_along(
    ring: AnyArray, lap: Floats | None, last_twist: Floats
) -> tuple[AnyArray, Floats]:
    """Each response of a ring, aligned with the one before. Its first axis is the azimuth.

    Around a closed ring that leaves a twist, which is spread evenly and also returned. `lap` has
    each azimuth's share of the way round. Of the twists 2π apart, the nearest to the last is taken.
    """
    turns = np.angle(overlaps(ring, np.roll(ring, 1, axis=0)))
    phases, twist = np.cumsum(turns, axis=0), last_twist
    if lap is not None:
        twist = last_twist + np.angle(np.exp(1j * (phases[-1] - last_twist)))
        phases -= np.multiply.outer(lap, twist)
    return ring * np.exp(1j * phases), twist


def shared_turns(before: AnyArray, after: AnyArray) -> Floats:
    """How far each sensor's phase turns in all directions alike, as its cable's delay makes it.

    Both have the shape (directions, sensors).
    """
    steps = before.conj() * after
    common = np.linalg.eigh(steps.T @ steps.conj())[1][:, -1]
    return np.asarray(np.angle(common * common.sum().conj()))
