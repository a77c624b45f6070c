"""Talkers, rooms and infrasound, with one set of defaults, beside pyroomacoustics' methods."""

from functools import cache, partial

import numpy as np
import pyroomacoustics as pra
import soundfile
from scipy.optimize import linear_sum_assignment
from scipy.signal import butter, sosfilt, stft

from streamdoa import Tracker, WidebandEstimator
from streamdoa.inputs.files import open_file
from streamdoa.inputs.hints import Hints
from tools.trials import rooms
from tools.trials.rooms import RATE
from tools.trials.rows import refined_row
from tools.trials.signals import angle_error

BAND, BLOCK, HIT_DEG = (300, 7000), 8000, 15
RESPEAKER = 0.02285 * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
HALL = 0.02875 * np.array([[-1, 1], [-1, -1], [1, -1], [1, 1]])
TALKERS = np.array([(180, 20), (225, 35), (270, 50)])


def blocks_of(samples, size=BLOCK):
    return samples[: len(samples) // size * size].reshape(-1, size, samples.shape[1])


def located(positions, samples, **settings):
    estimator = WidebandEstimator(positions, RATE, BAND, **({"elevation_deg": (0, 90)} | settings))
    return list(estimator.estimate_many(blocks_of(samples)))


def tracked(estimates):
    tracker = Tracker()
    return [tracker.update(one, number * 500_000_000) for number, one in enumerate(estimates)]


def hits(found_deg, true_deg):
    """Pairs of an estimate and a true source of its own."""
    errors = np.abs(angle_error(np.reshape(found_deg, (-1, 1)), np.reshape(true_deg, (1, -1))))
    pairs = zip(*linear_sum_assignment(errors > HIT_DEG), strict=True)
    return [pair for pair in pairs if errors[pair] <= HIT_DEG]


def f1(scenes):
    """Of pairs of the azimuths found and the true ones."""
    scenes = list(scenes)
    return 2 * sum(len(hits(*each)) for each in scenes) / sum(len(a) + len(b) for a, b in scenes)


@cache
def speech(data, talkers):
    """Each file's samples, which of its blocks are active, and their estimates."""
    files = []
    for path in sorted((data / "speech").glob(f"{talkers}src*.wav")):
        samples = soundfile.read(path)[0]
        power = (
            sosfilt(butter(6, (300, 3800), "band", fs=RATE, output="sos"), samples[:, :1], 0) ** 2
        )
        loud = np.percentile(blocks_of(power, RATE // 10).mean(axis=1), 95)
        is_active = blocks_of(power).mean(axis=(1, 2)) > loud / 10**1.5
        files.append((samples, np.flatnonzero(is_active), located(RESPEAKER, samples)))
    return files


def speech_f1(data, talkers, azimuths):
    """`azimuths(samples, estimates)` gives a list for each block."""
    scenes = []
    for samples, active, estimates in speech(data, talkers):
        found = azimuths(samples, estimates)
        scenes += [(found[block], TALKERS[:talkers, 0]) for block in active]
    return f1(scenes)


def of_blocks(samples, estimates):
    return [one.doa_deg for one in estimates]


def of_tracks(samples, estimates):
    return [[track.doa_deg for track in tracks] for tracks in tracked(estimates)]


def of_a_peer(name, talkers, samples, estimates):
    """It is told the count."""
    peer, found = pra.doa.algorithms[name](RESPEAKER.T, RATE, 512, num_src=talkers), []
    for block in blocks_of(samples):
        peer.locate_sources(stft(block.T, nperseg=512)[2], freq_range=[500, 7000])
        found.append(np.degrees(peer.azimuth_recon))
    return found


def speech_error(data, talkers, axis):
    errors = [
        angle_error((one.doa_deg, one.elevation_deg)[axis][found], TALKERS[true, axis])
        for _, active, estimates in speech(data, talkers)
        for one in map(estimates.__getitem__, active)
        for found, true in hits(one.doa_deg, TALKERS[:talkers, 0])
    ]
    return np.median(np.abs(errors))


def in_the_hall(data, name):
    samples = soundfile.read(data / "rooms" / f"hall_{name}.flac")[0]
    return np.concatenate([one.doa_deg for one in located(HALL, samples)])


@cache
def infrasound(data):
    first, *others = sorted((data / "infrasound").glob("*.SAC"))
    file = open_file(first, Hints(companions=tuple(others)))
    blocks = blocks_of(file.read(0, file.snapshots), 1000)
    return WidebandEstimator(file.positions_m, file.sample_rate, (1, 5)).estimate_many(blocks)


def infrasound_error(data, first_block, last_block, truth):
    found = infrasound(data)
    strongest = [
        one.doa_deg[one.power.argmax()]
        for one in map(found.__getitem__, range(first_block, last_block + 1))
        if one.count
    ]
    return np.median(np.abs(angle_error(np.array(strongest), truth))) if strongest else 180


@cache
def conversation(seed):
    """The estimates, and who speaks in each block."""
    rng = np.random.default_rng(seed)
    azimuths = rng.uniform(-180, 180) + np.array([0, rng.uniform(60, 300)])
    turns = [(0, 3), (5, 7.5), (11, 13)], [(2.5, 5.5), (7.5, 12)]
    voices = [rooms.talker(13, each, 2 * seed + who) for who, each in enumerate(turns)]
    microphones = rooms.circle(8, 0.05)
    samples = rooms.heard(microphones, list(zip(azimuths, (12, 22), voices, strict=True)))
    speaks = blocks_of(np.transpose(voices) ** 2).mean(axis=1) > 0.03
    return located(microphones, samples), [azimuths[each] for each in speaks]


def conversation_f1(scenes):
    pairs = (zip(*conversation(seed), strict=True) for seed in range(scenes))
    return f1((one.doa_deg, truth) for scene in pairs for one, truth in scene)


def conversation_ids(scenes):
    runs = (tracked(conversation(seed)[0]) for seed in range(scenes))
    return np.mean([len({track.id for tracks in run for track in tracks}) for run in runs])


def under_noise(scenes, rt60):
    both, microphones = [], rooms.circle(8, 0.05)
    for seed in range(scenes):
        rng = np.random.default_rng(seed)
        azimuths = rng.uniform(-180, 180) + np.array([0, rng.uniform(60, 300)])
        sounds = 10**0.5 * rng.standard_normal(5 * RATE), rooms.talker(5, [(0, 5)], seed)
        samples = rooms.heard(microphones, list(zip(azimuths, (5, 20), sounds, strict=True)), rt60)
        both += [len(hits(one.doa_deg, azimuths)) == 2 for one in located(microphones, samples)]
    return np.mean(both)


def rows(scenes):
    scene = "Simulated room, two talkers"
    yield refined_row(scene, "F1", partial(conversation_f1, scenes), 0.9)
    yield refined_row(scene, "ids", partial(conversation_ids, scenes), 2, 2)
    for rt60, least in ((0, 0.8), (0.2, 0.8), (0.3, -np.inf), (0.5, -np.inf)):
        scene = f"A talker 10 dB below a noise source, RT60 {rt60} s"
        yield refined_row(scene, "both found", partial(under_noise, scenes, rt60), least)


def recorded_rows(data, peers=("SRP", "NormMUSIC")):
    for talkers, least, least_tracked in ((1, 0.9, 0.95), (2, 0.86, 0.9), (3, 0.75, 0.8)):
        scene, score = f"Speech, {talkers}", partial(speech_f1, data, talkers)
        yield refined_row(scene, "F1", partial(score, of_blocks), least)
        yield refined_row(scene, "F1 of tracks", partial(score, of_tracks), least_tracked)
        for name in peers:
            yield refined_row(
                scene, f"F1 of {name}", partial(score, partial(of_a_peer, name, talkers))
            )
        for axis, (angle, most) in enumerate((("azimuth", 1.5), ("elevation", 5))):
            yield refined_row(
                scene,
                f"median error in {angle}, °",
                partial(speech_error, data, talkers, axis),
                high=most,
            )
    yield refined_row("The hall, empty", "sources", lambda: len(in_the_hall(data, "empty")), high=0)
    yield refined_row(
        "The hall, a talker",
        "worst error, °",
        lambda: np.abs(in_the_hall(data, "speech") - 20).max(),
        high=15,
    )
    for blocks, truth in (((42, 42), 131.8), ((66, 72), -157.5)):
        yield refined_row(
            f"Infrasound from {truth}°",
            "error, °",
            partial(infrasound_error, data, *blocks, truth),
            high=5,
        )
