"""Fit sources off the grid, and test how many are needed. One snapshot and a covariance share this.

search_tables.py   all that is precomputed: the `domain.py` searched, and its `thresholds.py`
candidates.py      where to try sources: c-LARS-GIC's choice, peaks, and the best `pairs.py`
gauss_newton.py    moves them, on a `curve.py` or a `surface.py`, with `steering.py`
stepwise.py        adds and removes them, until each is significant
ghosts.py          drops those that an imperfect array makes of the others
overhead.py        doubts those that may come from above a flat array
"""
