"""Vectors of x, y and z, and angles, for kernels."""

from streamdoa.compiler.jit import inlined
from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.estimation.checks import Floats

Vector = tuple[float, float, float]
wrap_in_kernel = inlined(wrap_degrees)


@inlined
def dot(one: Vector, other: Vector) -> float:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]


@inlined
def minus(one: Vector, other: Vector) -> Vector:
    return one[0] - other[0], one[1] - other[1], one[2] - other[2]


@inlined
def times(matrix: Floats, vector: Vector) -> Vector:
    x = dot((matrix[0, 0], matrix[0, 1], matrix[0, 2]), vector)
    y = dot((matrix[1, 0], matrix[1, 1], matrix[1, 2]), vector)
    return x, y, dot((matrix[2, 0], matrix[2, 1], matrix[2, 2]), vector)


@inlined
def in_the_world(frame: Floats, vector: Vector) -> Vector:
    """From its coordinates along the rows of `frame`."""
    x = dot(vector, (frame[0, 0], frame[1, 0], frame[2, 0]))
    y = dot(vector, (frame[0, 1], frame[1, 1], frame[2, 1]))
    return x, y, dot(vector, (frame[0, 2], frame[1, 2], frame[2, 2]))
