import copy

import msgpack
import pytest

from streamdoa.wire.fixes import decode_fixes
from streamdoa.wire.packing import MessageError

PLACE = {"lat": 52.1, "lon": 4.3, "t_ns": 5}
ELLIPSE = {"major_m": 90.0, "minor_m": 40.0, "orientation_deg": 10.0, "region": [[52.0, 4.0]]}
MESSAGE = {
    "v": 1,
    "t_ns": 7,
    "causes": {"clock": "The clock of mast is off."},
    "fixes": [PLACE | ELLIPSE | {"id": 1, "ambiguous": False, "nodes": ["mast"]}],
    "nodes": [PLACE | {"name": "mast", "trail": []}],
    "bearings": [PLACE | {"node": "mast", "bearing_deg": 3.0, "std_deg": 2.0, "line": []}],
}


def test_a_good_message_passes_unchanged():
    assert decode_fixes(msgpack.packb(MESSAGE)) == MESSAGE


@pytest.mark.parametrize("bad", [None, float("nan"), [[1.0]], b"bytes"])
@pytest.mark.parametrize("name", ["fixes", "nodes", "bearings"])
def test_each_spoilt_key_is_named(name, bad):
    for key in MESSAGE[name][0]:
        spoilt = copy.deepcopy(MESSAGE)
        spoilt[name][0][key] = bad
        with pytest.raises(MessageError, match=f"{name}.{key}"):
            decode_fixes(msgpack.packb(spoilt))
