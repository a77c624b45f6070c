"""Messages for a bridge, and readers that take its output as the real clients are known to."""

import json
import socket
import time
from xml.etree import ElementTree

from streamdoa.bridges.news import News
from streamdoa.settings.bridging import BridgeSettings

HERE = [48.1, 11.5]
AWKWARD = 'a, "b" <c>&amp;\n\r\x00\x1b}\n{{ </event> \ufffe é'
SPELT_OUT = 'a, "b" <c>&amp;\\n\\r\\x00\\x1b}\\n{{ </event> \\ufffe é'


def result(*doa_deg, without=(), **more):
    """The sources get weaker in their order."""
    count = len(doa_deg)
    fields = {"v": 1, "stream": "array", "seq": 0, "index": 0, "t_ns": time.time_ns()}
    fields |= {"count": count, "doa_deg": list(doa_deg), "doa_std_deg": [0.5] * count}
    fields |= {"power": [0.1 / 2**n for n in range(count)], "magnitude": [1.0] * count}
    fields |= {"noise_power": 0.001, "fit": [0.99] * count, "significance": [30.0] * count}
    fields |= {"frequency": 433.92e6, "heading_deg": 100.0, "location": HERE, "name": "roof"}
    return {key: value for key, value in (fields | more).items() if key not in without}


def report(place=None, **fix):
    entry = (place or {"lat": -33.9, "lon": 151.2}) | {"t_ns": time.time_ns(), "frequency": 1.5e8}
    shape = {"major_m": 244.77, "minor_m": 50.0, "orientation_deg": 30.0, "region": []}
    fix = entry | shape | {"id": 7, "ambiguous": False, "nodes": ["roof"]} | fix
    line = [[-33.9, 151.2], [-34.0, 151.2]]
    bearing = entry | {"node": fix["nodes"][0], "bearing_deg": 180.0, "std_deg": 3.0, "line": line}
    lists = {"fixes": [fix], "nodes": [], "bearings": [bearing]}
    return {"v": 1, "t_ns": time.time_ns(), "causes": {}, **lists}


def news_of(*results, **settings):
    """Each comes often enough to make tracks."""
    news = News("tcp://127.0.0.1:5556", BridgeSettings(**settings), None)
    for step in range(8):
        for each in results:
            news.add("doa", each | {"t_ns": each["t_ns"] + (step - 7) * 10**7})
    return news


def aggregated(document):
    """DF-Aggregator needs each of these to convert, and takes the angle from the heading."""
    root = ElementTree.fromstring(document)
    assert root.tag == "DATA"
    kinds = dict.fromkeys(("FREQUENCY", "LOCATION/LATITUDE", "LOCATION/LONGITUDE"), float)
    kinds |= dict.fromkeys(("LOCATION/HEADING", "DOA", "PWR"), float)
    kinds |= {"STATION_ID": str, "TIME": int, "CONF": int}
    read = {path.split("/")[-1]: kind(root.find(path).text) for path, kind in kinds.items()}
    is_used = read["CONF"] >= 10 and read["PWR"] >= 10
    return read | {"bearing": (read["HEADING"] - read["DOA"]) % 360 if is_used else None}


def hops(stream):
    """The whole objects, which must be alike by ODAS Studio's split and by counting braces."""
    text, counted, depth, start = stream.decode("ascii"), [], 0, 0
    for place, character in enumerate(text):
        depth += (character == "{") - (character == "}")
        if character == "}" and depth == 0:
            counted.append(json.loads(text[start : place + 1]))
            start = place + 1
    pieces = text[1:].split("}\n{")[:-1]
    # It puts the last brace back only if there is none close to the end.
    assert not any("}" in piece[-3:] for piece in pieces)
    assert [json.loads("{" + piece + "}") for piece in pieces] == counted[: len(pieces)]
    assert len(pieces) >= len(counted) - 1
    return counted


def listening(kind=socket.SOCK_STREAM, port=0):
    """Over TCP it refuses connections until `accepted`."""
    server = socket.socket(socket.AF_INET, kind)
    server.bind(("127.0.0.1", port))
    server.settimeout(30)
    return server


def accepted(server):
    server.listen()
    connection = server.accept()[0]
    connection.settimeout(30)
    return connection


def read_until(connection, condition):
    data, deadline = b"", time.monotonic() + 30
    while not (found := condition(data)):
        more = connection.recv(1 << 16)
        assert more and time.monotonic() < deadline, data[-1000:]
        data += more
    return found
