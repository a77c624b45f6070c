"""Samples in, sources out. Nothing here does I/O, or imports more of the package than `compiler`.

estimator.py   `Estimator`, which hands snapshots to a method; `estimates.py` has its results
method.py      what a method is given and fills in; `batches.py` does that in kernels
clars_gic/     the paper's method, "grid"
refined.py     the "refined" method, which runs one of the next two
snapshot/      one snapshot, off the grid
covariance/    many snapshots at once
wideband/      `WidebandEstimator`, for blocks of sound

array/         the sensors, and their response to a wave
directions/    the directions that are searched, and those that an array confuses
fitting/       the fits and tests that `snapshot` and `covariance` share
"""
