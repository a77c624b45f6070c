"""Hear one of the signals that a node publishes."""
