"""The columns of `Decomposition.stats`: the numbers that each covariance has one of."""

NOISE_FLOOR = 0  # The mean of the noise's eigenvalues.
SNAPSHOTS = 1  # How many independent ones the group is worth.
SIGNALS = 2  # How many modes stand above the noise.
NOISE_SCALE = 3  # Turns the equalised noise back into input units.
MAY_ECHO = 4  # Whether a faint mode may be an echo of the strongest.
POWER = 5  # The mean of all the eigenvalues, where the modes come given.
COUNT = 6
