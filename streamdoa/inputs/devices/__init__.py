"""Receivers with a protocol of their own."""
