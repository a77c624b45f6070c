"""The estimator's defaults and limits, importable without Numba."""

# Each name's `Method`, as "module:class" in this package.
METHODS = {"refined": "refined:RefinedMethod", "grid": "clars_gic.grid_method:GridMethod"}
FALSE_ALARM = 0.01
# About 2.5 dB of gain and 16° of phase: an array that nobody has calibrated.
MODEL_ERROR = 0.4
# Noise that sensors share 13 dB below their own, as crosstalk and a DC offset do.
NOISE_ERROR = 0.05
# Caps on the default `max_sources`: for one snapshot, and when integrating.
DEFAULT_MAX_SOURCES, DEFAULT_MAX_INDEPENDENT = 16, 127
MAX_INTEGRATE = 1_000_000
SPEED_OF_SOUND = 343.0
