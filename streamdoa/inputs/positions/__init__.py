"""Sensor positions from a file. Every format becomes a `Sheet`, whose labels are then read."""

from streamdoa.inputs.positions.reader import Positions, read_positions

__all__ = ["Positions", "read_positions"]
