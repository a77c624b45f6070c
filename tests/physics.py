"""Test signals from travel times alone, sharing no code with the steering vectors."""

import numpy as np


def arrivals(xy, doa_deg, wavelength=1.0):
    """A tone from a distant point at `doa_deg`, as each sensor hears it."""
    angle = np.radians(doa_deg)
    source = 1e7 * wavelength * np.array([np.cos(angle), np.sin(angle)])
    delay_in_cycles = np.linalg.norm(source - np.asarray(xy, float), axis=1) / wavelength
    return np.exp(-2j * np.pi * (delay_in_cycles % 1))


def line(sensors, spacing=0.5):
    return np.column_stack([np.zeros(sensors), spacing * np.arange(sensors)])


def circle(sensors, radius):
    angle = 2 * np.pi * np.arange(sensors) / sensors
    return radius * np.column_stack([np.cos(angle), np.sin(angle)])


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def snapshots(xy, doa_deg, count, noise_rms=0.01, seed=0):
    """Waves of modulus 1 with random phases, in white noise."""
    rng = np.random.default_rng(seed)
    waves = np.array([arrivals(xy, angle) for angle in doa_deg])
    phases = np.exp(2j * np.pi * rng.random((count, len(doa_deg))))
    return phases @ waves + noise_rms * noise(rng, count, len(xy))


def angle_error(found, truth):
    return np.abs((np.asarray(found) - truth + 180) % 360 - 180)


def sound(positions_m, doa_deg, samples, rate=16000, speed=343, seed=0, elevation_deg=0):
    """White noise of unit power from a distant point, with a little at each sensor."""
    rng, (turn, rise) = np.random.default_rng(seed), np.radians([doa_deg, elevation_deg])
    towards = np.array([np.cos(turn) * np.cos(rise), np.sin(turn) * np.cos(rise), np.sin(rise)])
    lead_s = np.asarray(positions_m) @ towards[: np.shape(positions_m)[1]] / speed
    advance = np.exp(2j * np.pi * np.fft.rfftfreq(samples, 1 / rate)[:, None] * lead_s)
    heard = np.fft.irfft(np.fft.rfft(rng.standard_normal(samples))[:, None] * advance, axis=0)
    return heard + 0.03 * rng.standard_normal(heard.shape)
