"""Frames, results and status, to and from bytes."""
