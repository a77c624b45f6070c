"""Measure and store each channel's gain and phase."""
