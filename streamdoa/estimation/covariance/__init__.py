"""Sources in the covariance of many snapshots. Start at `covariance_search.py`."""
