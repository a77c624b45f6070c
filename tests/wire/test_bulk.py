"""The quick way out of a node gives what the plain one gives."""

import msgpack
import numpy as np
import pytest

from streamdoa import Estimator, SensorArray
from streamdoa.wire.bulk import encode_results
from streamdoa.wire.results import Labels, Results
from tests.physics import line, snapshots


@pytest.mark.parametrize("method", ["grid", "refined"])
def test_results_in_bulk_unpack_to_their_maps(method):
    Y = np.vstack(
        [snapshots(line(8), angles, 100) for angles in ([-20, 35], [10])] + [np.zeros((50, 8))]
    )
    found = Estimator(SensorArray.ula(8), method).estimate_many(
        np.random.default_rng(0).permutation(Y)
    )
    labels = Labels(
        ["é" * 40] * 250, [2**64 - 1 - k for k in range(250)], [0, 7] * 125, [-1, 2**62] * 125
    )
    payloads = encode_results(results := Results(labels, found))
    assert list(map(msgpack.unpackb, payloads)) == results.maps()
    assert payloads[0] != msgpack.packb(results.maps()[0])
