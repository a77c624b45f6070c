"""Signals from travel times alone, sharing no code with the estimator's steering vectors."""

import numpy as np

DISTANCE = 1e7


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def unit_vectors(azimuth_deg, elevation_deg=0.0):
    az, el = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    return np.stack([np.cos(az) * np.cos(el), np.sin(az) * np.cos(el), np.sin(el)], axis=-1)


def wavefronts(positions, azimuth_deg, elevation_deg=0.0):
    """Of distant points, with a last axis of sensors. Positions are in wavelengths."""
    xyz = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
    points = DISTANCE * unit_vectors(azimuth_deg, elevation_deg)
    return np.exp(-2j * np.pi * (np.linalg.norm(points[..., None, :] - xyz, axis=-1) % 1))


def angle_error(found, truth):
    return np.abs((found - truth + 180) % 360 - 180)


def nearest_errors(found, truth_deg):
    """For each true source, shape (results, sources); infinite where there is no estimate."""
    errors = angle_error(found.doa_deg[:, None, :], truth_deg[:, :, None])
    return np.nan_to_num(errors, nan=np.inf).min(axis=2)
