"""The estimator's defaults and limits, importable without Numba."""

# Each name's `Method`, as "module:class" in this package.
METHODS = {"refined": "refined:RefinedMethod", "grid": "grid:GridMethod"}
FALSE_ALARM = 0.01
# About 2.5 dB of gain and 16° of phase: an array that nobody has calibrated.
MODEL_ERROR = 0.4
DEFAULT_MAX_SOURCES = 16
MAX_INTEGRATE = 1_000_000
