"""An emitter and nodes around it, with bearings from GeographicLib and plain trigonometry."""

import math
import time

import msgpack
import zmq
from geographiclib.geodesic import Geodesic

EMITTER = (48.215, 16.39)
SITES = {"tower": (48.23, 16.36), "bridge": (48.228, 16.418), "park": (48.195, 16.385)}


def bearing_from(place):
    return Geodesic.WGS84.Inverse(*place, *EMITTER)["azi1"] % 360


def miss_m(fix):
    return Geodesic.WGS84.Inverse(fix["lat"], fix["lon"], *EMITTER)["s12"]


def bearing_m(place, target):
    return math.degrees(math.atan2(target[0] - place[0], target[1] - place[1])) % 360


def result(name, place, time_s, without=(), **more):
    bearing = bearing_from(place)
    fields = {"v": 1, "stream": "array", "seq": 0, "index": 0, "t_ns": round(time_s * 1e9)}
    fields |= {"count": 1, "noise_power": 0.01, "power": [1.0], "magnitude": [1.0]}
    fields |= {"doa_deg": [180 - (180 + bearing) % 360], "doa_std_deg": [0.5]}
    fields |= {"heading_deg": 0.0, "bearing_deg": [bearing], "location": list(place), "name": name}
    return {key: value for key, value in (fields | more).items() if key not in without}


class Speaker:
    """A bare socket that talks as a node does. It binds, unless it is given a locator to join."""

    def __init__(self, lab, name, place, joins=None, clock_s=0, without=(), **options):
        self.name, self.place, self.clock_s, self.without = name, place, clock_s, without
        self.socket = lab.socket(zmq.PUB, **options)
        self.socket.connect(joins) if joins else self.socket.bind("tcp://127.0.0.1:*")
        self.endpoint = self.socket.last_endpoint.decode()

    def speak(self, times=1):
        status = {"v": 1, "state": "running", "settings": {"name": self.name}}
        self.socket.send_multipart([b"status", msgpack.packb(status)])
        said = msgpack.packb(
            result(self.name, self.place, time.time() + self.clock_s, self.without)
        )
        for _ in range(times):
            self.socket.send_multipart([b"doa", said])
