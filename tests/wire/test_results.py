import numpy as np

from streamdoa import Estimator, SensorArray
from streamdoa.wire.results import PACKED, Labels, Results, decode_results, encode_packed
from tests.physics import line, snapshots


def test_parts_of_different_widths_pack_into_one_message():
    Y = np.vstack([np.zeros((1, 16)), *(snapshots(line(16), a, 2, 0.01) for a in ([-31, 12], [5]))])
    found = Estimator(SensorArray.ula(16)).estimate_many(Y)
    results = Results(Labels(["a"] * 5, [7] * 5, [*range(5)], [*range(100, 105)]), found)
    parts = [results.packed(*rows) for rows in ((0, 1), (1, 3), (3, 5))]
    assert [part.width for part in parts] == [0, 2, 1]
    assert decode_results(PACKED, encode_packed(parts)) == results.maps()
