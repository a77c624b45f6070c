"""On a sparse array, a narrow band fits several directions about as well."""

import numpy as np

from streamdoa.estimation.checks import Floats
from streamdoa.estimation.wideband.climbing import climbed
from streamdoa.estimation.wideband.mixture import DEPENDENCE, Mixture
from streamdoa.estimation.wideband.onset_cells import LEAST_WEIGHT
from streamdoa.estimation.wideband.pair_search import APART
from streamdoa.estimation.wideband.proposals import Proposals

# A source has no such lobes if half of its cells span this share of their middle frequency.
BROAD = 0.3
# Nor does it on an array of a smaller radius, in wavelengths.
LEAST_RADIUS = 0.25
LOBES = 12
# Small errors in the array may cost the right lobe this share of the source's gain.
ARRAY_LOSS = 0.08
LEAST_CHANCE = 0.02
QUARTILES = np.array([0.25, 0.5, 0.75])


def weigh_lobes(mixture: Mixture, number: int, membership: Floats, proposals: Proposals) -> None:
    """Move that component to the best of its lobes, and give it the others."""
    onsets, source, places = mixture.onsets, mixture.components[number], proposals.places
    shares = np.square(membership / np.maximum(onsets.weights, LEAST_WEIGHT))
    surest = onsets.by_bin(membership * shares * shares)  # Noise fills the rest of the band.
    below = surest.sum(axis=1).cumsum()
    low, middle, high = onsets.model.scales[below.searchsorted(below[-1] * QUARTILES)]
    if high - low > BROAD * middle or high * places.radius < LEAST_RADIUS:
        return
    heights, peaks = mixture.heights_for(number), [source.peak]
    for start in proposals.lobes(onsets.for_pairs, surest, LOBES):
        leads = places.leads(np.array([start, *(each.place for each in peaks)]))
        if (2 * np.pi * middle * (leads[1:] - leads[0]).std(axis=1)).min() > APART:
            peaks.append(climbed(places, start, heights))
    gains = heights(np.array([each.place for each in peaks])).sum(axis=0)
    chances = np.exp((gains - gains.max()) / (1 + ARRAY_LOSS * source.gain / DEPENDENCE))
    source.peak, chances = peaks[gains.argmax()], chances / chances.sum()
    lobes = zip(peaks, chances.tolist(), strict=True)
    source.lobes = [(peak.place, chance) for peak, chance in lobes if chance > LEAST_CHANCE]
