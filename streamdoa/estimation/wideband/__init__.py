"""Sources that fill a wide band, such as talkers and ships. Start at `wideband_estimator.py`."""
