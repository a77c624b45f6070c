"""Sources in one snapshot, off the grid. Start at `snapshot_search.py`."""
