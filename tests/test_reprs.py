"""Every public class shows itself in a few of the user's words, in any state."""

import inspect
import math
from dataclasses import replace

import numpy as np
import pytest
import zmq

import streamdoa as sd
from tests.physics import circle, line, snapshots, sound
from tools.reference import PUBLIC

CLASSES = {n for n, c in PUBLIC.items() if inspect.isclass(c) and not issubclass(c, Warning)}
RING, GAINS = sd.SensorArray.uca(5, 0.35), np.array([1, 0.9j, 1.1, -0.8, 1j])
Y = snapshots(line(8), [-20, 35], 20)


def estimating():
    array = sd.SensorArray.uca(5, radius_m=0.25, frequency=433.92e6)
    yield array, "5 sensors, 0.688 wavelengths across (0.476 m at 433,920,000 Hz)"
    yield sd.SensorArray.ula(1024).wired(dead_channels=range(1000)), "1024 sensors"
    yield (estimator := sd.Estimator(sd.SensorArray.ula(8))), "up to 4 sources in 1 snapshot>"
    yield estimator.estimate(Y[0]), "2 sources"
    yield estimator.estimate(0 * Y[0]), "0 sources"
    yield estimator.estimate_many(Y[:0]), "no results"
    yield (invalid := estimator.estimate_many(Y * np.nan, mark_invalid=True)), "no results"
    yield invalid[0], "not finite"
    yield sd.process_file(Y, workers=1), "20 results"


def the_papers():
    X = np.eye(50)
    yield sd.clars_path(X, np.arange(50)), "order [49, 48, 47, 46, 45, 44, 43, 42, …]"
    yield sd.clars_path(X, np.zeros(50)), "1 knot, order []"
    yield sd.clars_gic(X, X[7]), "1 of 50 columns, support [7]"
    yield sd.clars_gic(X, np.zeros(50)), "0 of 50 columns"


def following():
    estimator = sd.WidebandEstimator(circle(6, 0.045), 16000, (300, 7000))
    yield estimator, "band 300 to 7000 Hz"
    yield (tracker := sd.Tracker()), "0 tracks>"
    yield (separator := sd.Separator(estimator)), "track ids []"
    block = sound(circle(6, 0.045), 50, 8000)
    for step in range(3):
        tracks = tracker.update(estimator.estimate(block), t_ns=step * 500_000_000)
    yield tracker, "1 track at [50.0°]"
    yield (track := tracks[0]), "Track 1: 50.0° ± "
    extras = {"elevation_deg": 10, "bearing_deg": 40, "range_m": 2, "fit": 0.5}
    yield replace(track, **extras), "elevation 10.0°, compass 40.0°, 2 m away"
    yield replace(track, fit=np.float64(0.5)), "doubtful"
    yield sd.Track(1, *[math.nan] * 12), "nan"
    yield (signal := separator.update(block, tracks)[0]), "from 50.0°"
    yield separator, "track ids [1]"
    yield replace(signal, samples=signal.samples[:0], doa_deg=math.nan), "0 s"


def calibrating():
    yield (sweep := sd.Sweep(RING)), "0 snapshots from 0 bearings"
    for bearing in range(0, 360, 30):
        sweep.add(snapshots(circle(5, 0.35), [bearing], 100) * GAINS, bearing)
        if bearing == 0:
            yield sd.learn_response(sweep), "from 1 bearing>"
    yield sweep, "1,200 snapshots from 12 bearings"
    yield (learnt := sd.learn_response(sweep)), "° after"
    yield learnt.after, "median 0.0"
    yield learnt.correction, "of 5 channels"
    yield sd.Calibrator(RING, None), "0 snapshots from a splitter"
    (calibrator := sd.Calibrator(RING, 10)).add(snapshots(circle(5, 0.35), [10], 50) * GAINS)
    yield calibrator, "50 snapshots from 10°"
    yield calibrator.fit(), "gains of 5 channels"


def locating():
    yield (locator := sd.Locator()), "0 nodes, 0 channels"
    locator.add_bearing("mast", 0, 45, lat=48.2, lon=16.36)
    locator.add_bearing("roof", 0, 320, lat=48.2, lon=16.41)
    yield locator, "2 nodes (mast, roof), 1 channel"
    yield locator.fixes()[0], "at 48.2"


def talking():
    yield sd.Curve(), "no encryption"
    yield sd.Curve("node.key_secret", allow="clients"), "key, allow"
    with sd.Publisher("tcp://127.0.0.1:*", "roof", wait=0) as publisher:
        publisher.send(Y)
        yield publisher, f"'roof' at {publisher.endpoint}, next seq 1>"
        with sd.Subscriber(publisher.endpoint) as subscriber:
            yield subscriber, f"['doa'] at {publisher.endpoint}>"
    yield publisher, "closed"
    yield subscriber, "closed"


@pytest.fixture(scope="module")
def shown():
    """Each example's class, its repr at that moment, and what that must say."""
    makers = estimating, the_papers, following, calibrating, locating, talking
    return [(type(each).__name__, repr(each), words) for make in makers for each, words in make()]


def test_every_public_class_has_an_example(shown):
    assert CLASSES - {name for name, *_ in shown} == set()


def test_reprs_are_short_and_in_words(shown):
    for name, text, words in shown:
        assert text.startswith(f"<{name}") and text.endswith(">") and words in text, text
        assert len(text) < 200 and "array(" not in text and "np." not in text, text


def test_a_secret_key_given_in_place_of_its_file_is_not_shown():
    secret = zmq.curve_keypair()[1].decode()
    assert repr(sd.Curve(secret, secret, secret)) == "<Curve: with key, allow, server>"
