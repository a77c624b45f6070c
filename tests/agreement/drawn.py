"""A set-up and a scene, drawn from a seed. The samples come from travel times alone."""

import json
from dataclasses import dataclass

import msgpack
import numpy as np

from tests.physics import circle, line, noise
from tools.trials.bodies import on_a_sphere
from tools.trials.signals import unit_vectors

RATE, CENTRE, LIGHT, SOUND = 16_000, 433.92e6, 299_792_458, 343
FRONT_ENDS = (
    "plain",
    "plain",
    "plain",
    "integrate",
    "dc",
    "band",
    "bands",
    "auto",
    "audio",
    "radio",
)
TYPES = {"cf32_le": "<c8", "cf64_le": "<c16", "rf32_le": "<f4", "rf64_le": "<f8"}


@dataclass
class Drawn:
    """`stated` is what each frame says, and `doa_deg` the truth after mounting."""

    settings: dict
    stated: dict
    samples: np.ndarray
    frame_size: int
    doa_deg: np.ndarray

    def payloads(self):
        rate, size = self.stated.get("sample_rate"), self.frame_size
        return [
            msgpack.packb(
                {"data": self.samples[start : start + size].tobytes(), "seq": seq}
                | {"t_ns": round(start * 1e9 / rate) if rate else 0}
                | self.stated
            )
            for seq, start in enumerate(range(0, len(self.samples), size))
        ]

    def first_working_channel(self):
        channels = self.settings.get("channels", range(self.samples.shape[1]))
        order = self.settings.get("channel_order", range(len(channels)))
        working = [each for each in order if each not in self.settings.get("dead_channels", ())]
        return self.samples[:, channels[working[0]]]

    def write_config(self, path):
        path.write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in self.settings.items()))
        return path

    def write_sigmf(self, path):
        stated = self.stated
        info = {"core:version": "1.2.0", "core:datatype": stated["dtype"]}
        info["core:num_channels"] = stated["sensors"]
        info |= {"core:sample_rate": RATE} if "sample_rate" in stated else {}
        if "positions_m" in stated:
            info["spatial:element_geometry"] = [{"point": p} for p in stated["positions_m"]]
        if "location" in stated:
            info["core:recorder"] = "streamdoa"
            info["core:geolocation"] = {"type": "Point", "coordinates": stated["location"][::-1]}
        capture = {"core:frequency": stated["frequency"]} if "frequency" in stated else {}
        captures = [{"core:sample_start": 0} | capture]
        path.write_text(json.dumps({"global": info, "captures": captures, "annotations": []}))
        self.samples.tofile(path.with_suffix(".sigmf-data"))
        return path


def draw(seed, folder):
    rng, front_end = np.random.default_rng(seed), FRONT_ENDS[seed % len(FRONT_ENDS)]
    settings, stated = {"model_error": float(rng.choice([0, 0.1, 0.4]))}, {}
    positions_m = _draw_shape(rng, front_end, settings, stated)
    count, frame_size, offsets = _draw_front_end(rng, front_end, settings, stated)
    is_line = not positions_m[:, 0].any()
    doa_deg = (rng.uniform(-50, -15) if is_line else rng.uniform(-180, 180)) + np.array([0, 65])
    doa_deg = doa_deg[
        : 2 if len(offsets) == 2 else rng.integers(1, 3 if len(positions_m) > 7 else 2)
    ]
    is_raised = not is_line and (positions_m[:, 2].any() or rng.random() < 0.4)
    if is_raised:
        settings["elevation_deg"] = [0, 90]
    samples = _heard(rng, front_end, positions_m, doa_deg, 25 * is_raised, count, offsets)
    # The response has its own random numbers, so that a seed keeps the rest of its set-up.
    body = np.random.default_rng([seed, 1])
    coupling = 0.1 * noise(body, len(positions_m), len(positions_m)) * (body.random() < 0.4)
    coupling = coupling.real if front_end == "audio" else coupling
    if front_end == "audio" and np.ptp(np.linalg.norm(positions_m, axis=1)) < 1e-9:
        samples, coupling = _on_a_sphere(body, positions_m, doa_deg, 25 * is_raised, count), 0
        settings["baffle"] = "sphere"
    elif coupling.any():
        samples = samples + samples @ coupling.T
    samples = _wired(rng, samples, rng.uniform(25, 80), settings, folder)
    if np.any(coupling):
        is_tabled = not is_raised and front_end != "audio" and body.random() < 0.6
        (_tabled if is_tabled else _learnt)(folder, settings, coupling, positions_m)
    if front_end in ("dc", "auto"):
        samples = samples + noise(rng, samples.shape[1])
    samples = _widened(rng, samples, settings, stated)
    stated["dtype"] = f"{'c' if np.iscomplexobj(samples) else 'r'}f{rng.choice([32, 64])}_le"
    stated["sensors"] = samples.shape[1]
    for name in "mounting_offset_deg", "heading_deg":
        settings |= {name: int(rng.integers(-180, 180))} if rng.random() < 0.4 else {}
    extras = np.random.default_rng([seed, 2])
    if "block" in settings and extras.random() < 0.6:
        settings["range_m"] = [0.3 if front_end == "audio" else 3, "inf"]
    if extras.random() < 0.5:
        settings["acceleration"] = float(extras.choice([3, 30]))
    _draw_place(np.random.default_rng([seed, 4]), settings, stated)
    truth = doa_deg + settings.get("mounting_offset_deg", 0)
    return Drawn(settings, stated, samples.astype(TYPES[stated["dtype"]], "C"), frame_size, truth)


def _draw_shape(rng, front_end, settings, stated):
    """Returns x, y and z in metres."""
    wavelength = SOUND / 4000 if front_end == "audio" else LIGHT / CENTRE
    n, kind = int(rng.integers(7, 11)), rng.choice(["line", "circle", "rectangle", "flat", "solid"])
    ways = ["pinned", "followed", "stated", "wavelengths"]
    way = rng.choice(
        ways[1:3] if front_end == "audio" else ways[: 3 if front_end == "radio" else 4]
    )
    if kind == "line":
        xy, name, size = line(n, 0.4), "spacing", 0.4
    elif kind == "circle":
        xy, name, size = circle(n, n / 16), "radius", n / 16
    elif kind == "rectangle":
        xy, name, size = 0.4 * np.indices((3, 3)).reshape(2, -1).T, "spacing", 0.4
    else:
        xy = circle(n, n / 16) + rng.uniform(-0.08, 0.08, (n, 2))
        xy = np.column_stack([xy, 0.3 * rng.random(n) * (kind == "solid")])
        name, size = "positions", xy
    xyz = wavelength * np.pad(xy, ((0, 0), (0, 3 - xy.shape[1])))
    settings |= {"speed": SOUND} if front_end == "audio" else {}
    stated |= {} if front_end == "audio" or way == "pinned" else {"frequency": CENTRE}
    if way == "stated":
        stated["positions_m"] = xyz.tolist()
        return xyz
    scale, suffix = (1, "") if way == "wavelengths" else (wavelength, "_m")
    settings[name + suffix] = (scale * np.asarray(size)).tolist()
    settings |= {"rectangle": [3, 3]} if kind == "rectangle" else {}
    settings |= {"sensors": len(xyz)} if rng.random() < 0.5 else {}
    settings |= {"frequency": CENTRE} if way == "pinned" else {}
    return xyz


def _draw_place(rng, settings, stated):
    ways = [({}, ""), (settings, "location"), (settings, "location_m"), (stated, "location")]
    where, key = ways[rng.integers(4)]
    where[key] = rng.uniform(-90, 90, 2).tolist()
    settings |= {"name": 'the "roof", 5 %'} if rng.random() < 0.6 else {}


def _draw_front_end(rng, front_end, settings, stated):
    """Returns the number of snapshots, how many make a frame, and where the sources lie in Hz."""
    if front_end == "plain":
        stated |= {"sample_rate": RATE} if rng.random() < 0.2 else {}
        return 120, int(rng.choice([1, 1, 1, 7])), ()
    stated["sample_rate"] = RATE
    if front_end in ("integrate", "dc"):
        settings |= {"integrate": int(rng.choice([8, 40])), "remove_dc": front_end == "dc"}
        return 800, int(rng.choice([13, 100])), ()
    if front_end in ("audio", "radio"):
        settings |= {"block": 0.25} | ({"band": [-6000, 6000]} if front_end == "radio" else {})
        return 12_000, int(rng.choice([320, 5000])), ()
    offsets = (-3000, 2500) if front_end == "bands" else (int(rng.choice([-3000, 4000])),)
    settings["center_offset"] = "auto" if front_end == "auto" else list(offsets)
    settings |= {"bandwidth": 800, "integrate": int(rng.choice([1, 20]))}
    return 6000, int(rng.choice([1100, 2500])), offsets


def _heard(rng, front_end, positions_m, doa_deg, elevation_deg, count, offsets):
    """Each source is noise of unit power that fills the band, or a channel at its offset."""
    hertz = np.fft.fftfreq(count, 1 / RATE)
    speed, centre = (SOUND, 0) if front_end == "audio" else (LIGHT, CENTRE)
    total, rise = 0, np.radians(elevation_deg)
    for number, turn in enumerate(np.radians(doa_deg)):
        towards = np.array([np.cos(turn) * np.cos(rise), np.sin(turn) * np.cos(rise), np.sin(rise)])
        spectrum = noise(rng, count)
        if offsets:
            spectrum *= np.abs(hertz - offsets[number % len(offsets)]) < 300
        wave = np.fft.ifft(spectrum)
        if front_end == "plain":  # So that no snapshot fades.
            spectrum = np.fft.fft(wave / np.abs(wave))
        advance = np.exp(2j * np.pi * (centre + hertz[:, None]) * (positions_m @ towards) / speed)
        waves = np.fft.ifft(spectrum[:, None] * advance, axis=0)
        total = total + waves / np.sqrt(np.mean(np.abs(waves) ** 2))
    return total.real if front_end == "audio" else total


def _on_a_sphere(rng, positions_m, doa_deg, elevation_deg, count):
    responses = on_a_sphere(positions_m, unit_vectors(doa_deg, elevation_deg))
    spectra = np.fft.rfft(rng.standard_normal((len(doa_deg), 1, count)))
    return np.fft.irfft(np.sum(spectra * np.fft.rfft(responses, count), axis=0)).T


def _tabled(folder, settings, coupling, positions_m):
    azimuths = np.arange(0, 360, 3) if positions_m[:, 0].any() else np.arange(-87, 88, 3)
    waves = np.exp(2j * np.pi * unit_vectors(azimuths) @ positions_m.T * CENTRE / LIGHT)
    table = {"response": waves + waves @ coupling.T, "azimuth_deg": azimuths, "frequency": CENTRE}
    np.savez(folder / "response.npz", **table, positions=positions_m * CENTRE / LIGHT)
    settings["response"] = "response.npz"


def _learnt(folder, settings, coupling, positions_m):
    """A calibration of version 2, with any gains that were drawn."""
    path, n = folder / "calibration.json", len(positions_m)
    gains = json.loads(path.read_text())["gains"] if "calibration" in settings else [[1, 0]] * n
    frequencies = [300, 7000] if "speed" in settings else [CENTRE]
    terms = {"gains": gains, "coupling": _pairs(coupling), "series": _pairs(np.zeros((n, 1)))}
    document = {"format": "streamdoa calibration", "version": 2, "frequency": frequencies}
    path.write_text(json.dumps(document | {k: [v] * len(frequencies) for k, v in terms.items()}))
    settings["calibration"] = path.name


def _wired(rng, ideal, snr_db, settings, folder):
    """As a receiver delivers them, with the settings that undo it."""
    n, is_complex, samples = ideal.shape[1], np.iscomplexobj(ideal), ideal
    if is_complex and rng.random() < 0.4:
        samples, settings["conjugate"] = samples.conj(), True
        if isinstance(offsets := settings.get("center_offset"), list):  # The spectrum is mirrored.
            settings["center_offset"] = [-offset for offset in offsets]
    if rng.random() < 0.5:
        settings["channel_order"] = rng.permutation(n).tolist()
        samples = samples[:, np.argsort(settings["channel_order"])]
    hiss, mixing = 10 ** (-snr_db / 20) * noise(rng, *samples.shape), np.eye(n)
    if is_complex and "block" not in settings and rng.random() < 0.3:
        mixing = np.diag(rng.uniform(0.5, 2, n)) + 0.2 * noise(rng, n, n)
    samples = samples + (hiss @ mixing.T if is_complex else hiss.real)
    if is_complex and rng.random() < 0.4:
        gains = np.exp(0.3 * rng.standard_normal(n) + 2j * np.pi * rng.random(n))
        samples, mixing = samples * gains, gains[:, None] * mixing
        settings["calibration"] = _stored(folder, "calibration", "gains", gains)
    if np.abs(mixing[0, 1]) > 0:
        settings["noise"] = _stored(folder, "noise", "covariance", mixing @ mixing.conj().T)
    if rng.random() < 0.4:
        settings["dead_channels"] = [int(rng.integers(n))]
        samples[:, settings["dead_channels"]] = rng.choice([np.nan, 1e4]) * hiss[:, :1].real
    return samples


def _pairs(values):
    return np.stack([values.real, values.imag], axis=-1).tolist()


def _stored(folder, kind, key, values):
    document = {"format": f"streamdoa {kind}", "version": 1, key: _pairs(values)}
    (folder / f"{kind}.json").write_text(json.dumps(document))
    return f"{kind}.json"


def _widened(rng, samples, settings, stated):
    """Perhaps in another order, and among channels that are no sensors."""
    if rng.random() < 0.4:
        return samples
    n = samples.shape[1]
    width = n + int(rng.choice([0, 2]))
    settings["channels"] = channels = rng.permutation(width)[:n].tolist()
    settings |= {"stream_channels": width} if rng.random() < 0.5 else {}
    wide = np.ones((len(samples), width), samples.dtype)
    wide[:, channels] = samples
    if "positions_m" in stated:
        places = np.zeros((width, 3))
        places[channels] = stated["positions_m"]
        stated["positions_m"] = places.tolist()
    return wide
