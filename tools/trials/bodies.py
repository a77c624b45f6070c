"""Microphones on a rigid sphere and in a dummy head's ears. Each echo meets the body too."""

from functools import cache, partial

import h5py
import numpy as np
import pyroomacoustics as pra
from scipy.signal import fftconvolve, resample_poly
from scipy.special import eval_legendre, spherical_jn, spherical_yn

from streamdoa import process_file
from tools.trials import rooms
from tools.trials.antennas import one_track_and_event
from tools.trials.rooms import RATE
from tools.trials.rows import refined_row
from tools.trials.scenes import is_active, voice_of
from tools.trials.signals import angle_error, unit_vectors
from tools.trials.wideband import BLOCK

SPEED, TAPS, SECONDS, ROOM = 343, 256, 3, (6.3, 5.1, 2.9)
SOUND = {"sample_rate": RATE, "speed": SPEED}
TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
SPHERES = (rooms.circle(4, 0.09), rooms.circle(6, 0.04), 0.06 * TETRAHEDRON, rooms.circle(8, 0.07))


def on_a_sphere(microphones, directions):
    """Impulse responses, shape (directions, microphones, taps): the wave and its scattering."""
    radius = np.linalg.norm(microphones[0])
    ka, orders = (
        2 * np.pi * np.fft.rfftfreq(TAPS, 1 / RATE)[1:] * radius / SPEED,
        np.arange(30)[:, None],
    )
    outgoing, slope = (
        spherical_jn(orders, ka, d) - 1j * spherical_yn(orders, ka, d) for d in (False, True)
    )
    terms = spherical_jn(orders, ka) - spherical_jn(orders, ka, True) / slope * outgoing
    polynomials = eval_legendre(orders.T, (directions @ microphones.T / radius)[..., None])
    spectra = np.insert(polynomials @ ((2 * orders + 1) * 1j**orders * terms), 0, 1, axis=2)
    return np.roll(np.fft.irfft(spectra), TAPS // 2, axis=2)


@cache
def _ears(path):
    with h5py.File(path) as file:
        responses = resample_poly(
            file["Data.IR"][()], RATE, int(file["Data.SamplingRate"][0]), axis=2
        )
        return unit_vectors(*file["SourcePosition"][:, :2].T), responses


def in_the_ears(path, directions):
    measured, responses = _ears(path)
    return responses[(directions @ measured.T).argmax(axis=1)]


def heard(body, azimuth_deg, voice, rt60, seed):
    """From 1.5 m. `body(directions)` gives impulse responses. Noise is 30 dB down."""
    absorption, order = pra.inverse_sabine(rt60, ROOM) if rt60 else (1.0, 0)
    room = pra.ShoeBox(ROOM, RATE, materials=pra.Material(absorption), max_order=min(order, 17))
    centre = np.array([2.9, 2.7, 1.3])
    room.add_source(centre + 1.5 * unit_vectors(azimuth_deg))
    room.add_microphone(centre)
    room.image_source_model()
    paths = room.sources[0].images.T - centre
    lengths = np.linalg.norm(paths, axis=1)
    arrivals = (
        body(paths / lengths[:, None]) * (room.sources[0].damping[0] / lengths)[:, None, None]
    )
    response = np.zeros((arrivals.shape[1], RATE))
    for start, arrival in zip(np.rint(lengths / SPEED * RATE).astype(int), arrivals, strict=True):
        response[:, start : start + arrival.shape[1]] += arrival
    samples = fftconvolve(voice[:, None], response.T, axes=0)[: len(voice)]
    return samples + 0.03 * samples.std() * np.random.default_rng(seed).normal(size=samples.shape)


def hits(samples, voice, azimuth_deg, tolerance_deg, **settings):
    """For each block within 10 dB of the voice's mean: if the strongest is right, and alone."""
    found = process_file(samples, **SOUND, **settings).estimates
    strongest = found.doa_deg[np.arange(len(found)), np.nan_to_num(found.power).argmax(axis=1)]
    is_right = angle_error(strongest, azimuth_deg) <= tolerance_deg
    return np.column_stack([is_right, is_right & (found.count == 1)])[is_active(voice, BLOCK)]


@cache
def sphere_scene(data, rt60, seed):
    microphones, voice = SPHERES[seed % len(SPHERES)], voice_of(data, seed, SECONDS)
    azimuth = np.random.default_rng(seed).uniform(-180, 180)
    return (
        microphones,
        heard(partial(on_a_sphere, microphones), azimuth, voice, rt60, seed),
        voice,
        azimuth,
    )


def with_a_baffle(data, rt60, scenes):
    runs = (sphere_scene(data, rt60, seed) for seed in range(scenes))
    found = [hits(*scene, 2, positions_m=places, baffle="sphere") for places, *scene in runs]
    return np.vstack(found)[:, 1].mean()


def tracks_without_it(rt60, scenes):
    runs = (sphere_scene(None, rt60, seed) for seed in range(scenes))
    return np.mean([one_track_and_event(x, positions_m=places, **SOUND) for places, x, *_ in runs])


def with_the_head(data, rt60, step_deg):
    path, found = next(data.glob("head/*.sofa")), []
    for seed, azimuth in enumerate(range(-75, 76, step_deg)):
        samples = heard(
            partial(in_the_ears, path), azimuth, voice := voice_of(data, seed, SECONDS), rt60, seed
        )
        found.append(hits(samples, voice, azimuth, 5, response=path))
    return np.vstack(found)[:, 0].mean()


def sphere_rows(data, scenes):
    for rt60 in (0, 0.3):
        scene = f"Spheres of 4 to 9 cm, {'readers' if data else 'synthetic voices'}, RT60 {rt60} s"
        alone = partial(with_a_baffle, data, rt60, 2 * scenes)
        yield refined_row(scene, "within 2°, and alone", alone, 0.95)


def rows(scenes):
    yield from sphere_rows(None, scenes)
    for rt60 in (0, 0.3):
        tracks = partial(tracks_without_it, rt60, 2 * scenes)
        yield refined_row(
            f"The same without `--baffle`, RT60 {rt60} s", "one track and one event", tracks, 1
        )


def recorded_rows(data, scenes=10, step_deg=5):
    yield from sphere_rows(data, scenes)
    for rt60 in (0, 0.3):
        within = partial(with_the_head, data, rt60, step_deg)
        yield refined_row(f"The dummy head, RT60 {rt60} s", "within 5°", within, 0.9)
    folder = data / "awkward/other"
    track = partial(
        one_track_and_event, folder / "head1.wav", positions_m=folder / "head.csv", speed=SPEED
    )
    yield refined_row("`head1.wav` without `--baffle`", "one track and one event", track, 1)
