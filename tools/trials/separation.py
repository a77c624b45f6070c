"""Each talker's signal, beside a superdirective beamformer and pyroomacoustics' AuxIVA."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pyroomacoustics as pra
import soundfile
from scipy import fft
from scipy.linalg import solve, toeplitz
from scipy.optimize import linear_sum_assignment
from scipy.signal import istft, stft

from streamdoa import process_file
from tools.trials import rooms, walkers
from tools.trials.rooms import RATE
from tools.trials.rows import refined_row
from tools.trials.scenes import SPEED, voice_of, with_gains
from tools.trials.signals import angle_error, unit_vectors
from tools.trials.wideband import RESPEAKER

SECONDS, TAPS = 10, 512
SQUARE, CIRCLE = "a 4.5 cm square", "a circle of 6"
ARRAYS = {
    SQUARE: np.pad(RESPEAKER, ((0, 0), (0, 1))),
    CIRCLE: rooms.circle(6, 0.05),
    "a line of 4": np.outer(np.arange(4) - 1.5, [0, 0.04, 0]),
    "a circle of 8": rooms.circle(8, 0.1),
}
# From the first talker, who stands anywhere.
LAYOUTS = {
    "Two talkers, 90° or more apart": lambda rng: [0, rng.uniform(90, 180)],
    "Three talkers": lambda rng: [0, rng.uniform(70, 130), -rng.uniform(70, 130)],
    "Two talkers, 40° apart": lambda rng: [0, 40],
}
# For each RT60, gains in SIR and SI-SDR: of the first layout, and of the others.
TARGETS = {0.3: ((17, 10), (14, 7)), 0.5: ((13, 7), (10, 4))}


class Scene(NamedTuple):
    positions: np.ndarray
    samples: np.ndarray
    talkers: np.ndarray  # A row for each, as microphone 0 hears them.
    azimuths: np.ndarray  # A row for each, with one for every sample.


def scene_of(positions, images, azimuths, rng, noise=0.02):
    """`images` has the shape (talkers, samples, microphones)."""
    images = with_gains(images.reshape(-1, len(positions)), rng).reshape(images.shape)
    samples = images.sum(axis=0)
    samples += noise * samples.std() * rng.normal(size=samples.shape)
    azimuths = np.broadcast_to(np.reshape(azimuths, (len(images), -1)), images.shape[:2])
    return Scene(positions, samples, images[..., 0], azimuths)


def _voices(data, seed, count, seconds):
    return [each / each.std() for each in (voice_of(data, seed + k, seconds) for k in range(count))]


def standing(data, array, layout, rt60, seed, noise=0.02, seconds=SECONDS):
    """Each seed has a room of its own, and each talker a distance and a height."""
    rng, positions = np.random.default_rng(seed), ARRAYS[array]
    azimuths = np.add(LAYOUTS[layout](rng), rng.uniform(-180, 180))
    if not np.ptp(positions[:, 0]):  # A line hears only its front.
        azimuths += rng.uniform(-15, 15) - azimuths.mean()
    size = tuple(rng.uniform([5, 4.5, 2.6], [7, 6, 3.1]).round(1))
    images = [
        rooms.heard(
            positions,
            [(azimuth, rng.uniform(5, 25), voice)],
            rt60,
            size,
            rng.uniform(1.2, 1.8),
            seed + who,
        )
        for who, (azimuth, voice) in enumerate(
            zip(azimuths, _voices(data, seed, len(azimuths), seconds), strict=True)
        )
    ]
    return scene_of(positions, np.array(images), azimuths, rng, noise)


def walking(data, array, seed):
    """One sways, paces or sets off, as in the table of walkers."""
    rng, times = np.random.default_rng(seed), np.arange(SECONDS * RATE) / RATE
    rig = walkers.Rig(*((4, 0.032) if array == SQUARE else (6, 0.05)), rt60=0.3)
    way, middle = (
        (walkers.swaying, walkers.pacing, walkers.setting_off)[seed % 3],
        rng.uniform(-180, 180),
    )
    paths = [middle + way(times, rng), middle + rng.uniform(135, 225) + 0 * times]
    voices = _voices(data, seed, 2, SECONDS)
    images = [walkers.heard_along(rig, *each) for each in zip(paths, voices, strict=True)]
    return scene_of(rooms.circle(*rig[:2]), np.array(images), paths, rng)


def in_a_real_room(data, seed):
    """Two recordings of one talker. Passing the channels round turns the second by right angles."""
    names, turns = np.roll(["50", "150", "250"], seed)[:2], 1 + seed // 3 % 3
    first, second = (soundfile.read(data / f"speech/1src_{n}cm.wav")[0][:88_000] for n in names)
    second = np.roll(second, (30_000, turns), axis=(0, 1))
    images = np.array([first / first.std(), second / second.std()])
    return scene_of(ARRAYS[SQUARE], images, [180, 180 + 90 * turns], np.random.default_rng(seed), 0)


def ours(scene):
    """For each talker, the loudest of the signals that are nearest to that talker."""
    positions = scene.positions[:, :2].tolist()
    found = process_file(
        scene.samples, positions_m=positions, speed=SPEED, sample_rate=RATE, separate=True
    )
    signals = np.zeros(scene.talkers.shape)
    for signal in sorted(found.signals, key=lambda signal: np.sum(signal.samples**2)):
        nearest = np.abs(angle_error(signal.doa_deg, scene.azimuths.mean(axis=1))).argmin()
        after = len(scene.samples) - signal.offset - len(signal.samples)
        signals[nearest] = np.pad(signal.samples, (signal.offset, after))
    return signals


def superdirective(scene):
    """It is told the true azimuths."""
    hertz, times, cells = stft(scene.samples.T, RATE, nperseg=512)
    distances = np.linalg.norm(scene.positions[:, None] - scene.positions, axis=2)
    diffuse = np.sinc(2 * hertz[:, None, None] * distances / SPEED) + 0.01 * np.eye(len(distances))
    azimuths = scene.azimuths[:, np.minimum(times * RATE, len(scene.samples) - 1).astype(int)]
    leads = unit_vectors(azimuths.ravel()) @ (scene.positions - scene.positions[0]).T / SPEED
    steering = np.exp(2j * np.pi * hertz[:, None, None] * leads)
    weights = steering @ np.linalg.inv(diffuse)
    weights /= np.sum(steering.conj() * weights, axis=2, keepdims=True)
    beams = np.einsum(
        "fktm,mft->kft", weights.conj().reshape(len(hertz), *azimuths.shape, -1), cells
    )
    return istft(beams, nperseg=512)[1][:, : len(scene.samples)]


def auxiva(scene):
    """It has the whole recording, and is told the count and which output is whose."""
    cells = stft(scene.samples.T, nperseg=2048, noverlap=1536)[2].T
    outputs = pra.bss.auxiva(np.ascontiguousarray(cells), len(scene.talkers), n_iter=30)
    signals = istft(outputs.T, nperseg=2048, noverlap=1536)[1][:, : len(scene.samples)]
    scores = [[si_sdr(talker, signal) for signal in signals] for talker in scene.talkers]
    return signals[linear_sum_assignment(scores, maximize=True)[1]]


def si_sdr(talker, signal):
    wanted = talker * (talker @ signal) / (talker @ talker)
    return 10 * np.log10(np.sum(wanted**2) / np.sum((signal - wanted) ** 2))


def sirs(talkers, signals):
    """As in BSS Eval: what a filter of 512 taps can make of a talker counts as that talker."""
    size, count = fft.next_fast_len(talkers.shape[1] + TAPS), len(talkers)
    spectra = fft.rfft(talkers, size).conj()
    lags = fft.irfft(spectra[:, None] * spectra.conj(), size)
    gram = np.block([[toeplitz(c[:TAPS], np.r_[c[0], c[:-TAPS:-1]]) for c in row] for row in lags])
    cross = fft.irfft(spectra * fft.rfft(signals, size)[:, None], size)[..., :TAPS]
    rows = cross.reshape(len(signals), -1)
    explained = np.sum(rows.T * solve(gram, rows.T, assume_a="pos"), axis=0)
    own = np.zeros(len(signals))
    for k in range(count):
        part = np.s_[k * TAPS : (k + 1) * TAPS]
        theirs = cross[k::count, k].T
        own[k::count] = np.sum(theirs * solve(gram[part, part], theirs, assume_a="pos"), axis=0)
    return 10 * np.log10(own / (explained - own))


def gains(scene, signals):
    """In SIR and SI-SDR over microphone 0, after the first second. A missing signal gains none."""
    talkers, mixed = scene.talkers[:, RATE:], scene.samples[RATE:, 0]
    rows = np.array(
        [row if row.any() else mixed for row in signals[:, RATE:]] + [mixed] * len(talkers)
    )
    figures = sirs(talkers, rows), list(map(si_sdr, [*talkers, *talkers], rows))
    return np.mean(-np.diff(np.reshape(figures, (2, 2, -1)), axis=1), axis=(1, 2))


def _rows(name, scene, runs, targets=(-np.inf, -np.inf)):
    @cache
    def means():
        methods = ours, superdirective, auxiva
        scenes = map(scene, range(runs))
        return np.mean(
            [[gains(each, method(each)) for method in methods] for each in scenes], axis=0
        )

    for k, figure in enumerate(("SIR gain, dB", "SI-SDR gain, dB")):
        measures = [lambda method=method, k=k: means()[method, k] for method in range(3)]
        beside = dict(zip(("Superdirective", "AuxIVA"), measures[1:], strict=True))
        yield refined_row(name, figure, measures[0], targets[k], beside=beside)


def recorded_rows(data, runs=9):
    for number, layout in enumerate(LAYOUTS):
        for rt60, targets in TARGETS.items():
            for array in (SQUARE, CIRCLE):
                scene = partial(standing, data, array, layout, rt60)
                name = f"{layout}; {array}, RT60 {rt60} s"
                yield from _rows(name, scene, runs, targets[min(number, 1)])
    for array in (SQUARE, CIRCLE):
        name = f"Two talkers, one walking; {array}, RT60 0.3 s"
        yield from _rows(name, partial(walking, data, array), runs, (12, 6))
    wide, _, close = LAYOUTS
    for array in list(ARRAYS)[2:]:
        scene = partial(standing, data, array, close, 0.4)
        yield from _rows(f"{close}; {array}, RT60 0.4 s", scene, runs)
    noisy = partial(standing, data, CIRCLE, wide, 0.4, noise=0.3)
    yield from _rows(f"{wide}; {CIRCLE}, RT60 0.4 s, noise 10 dB down", noisy, runs)
    yield from _rows("Two recordings from a real room, added", partial(in_a_real_room, data), runs)
