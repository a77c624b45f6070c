"""Where is it? Fixes from simulated bearings, and from real ones, beside least squares.

Simulated bearings have 3° of error that wanders, 2° of bias at each node, and a share of wild ones.
"""

import csv
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from pathlib import Path

import numpy as np
from geographiclib.geodesic import Geodesic
from scipy.signal import lfilter

from streamdoa import Locator
from tools.trials.rows import refined_row

NEW_AFTER_S, CHI_SQUARED_95 = 10.0, 5.991


@dataclass(frozen=True)
class Errors:
    wander: float = 3.0
    bias: float = 2.0
    wild: float = 0.2
    burst_s: float = 0.0
    seconds: float = 600
    rate: float = 1.0

    @property
    def times(self):
        return np.arange(round(self.seconds * self.rate)) / self.rate


@dataclass(frozen=True)
class Hunt:
    """Each of `heard` is a node's name, and its times, places and bearings.

    `honest` has the places over time of the nodes that hear the first emitter directly.
    """

    heard: list
    emitters: np.ndarray
    honest: list
    errors: Errors


def compass(offsets):
    return np.degrees(np.arctan2(offsets[..., 0], offsets[..., 1]))


def towards(bearing_deg):
    return np.stack([np.sin(np.radians(bearing_deg)), np.cos(np.radians(bearing_deg))], -1)


def spoilt(rng, true, errors):
    """The mean of the wander improves as if it were new every 10 s."""
    kept = np.exp(-2 / NEW_AFTER_S / errors.rate)
    white = rng.normal(size=len(true)) * np.sqrt(1 - kept**2)
    wander = lfilter([1], [1, -kept], white, zi=[kept * rng.normal()])[0]
    spell = (np.arange(len(true)) // max(1, errors.burst_s * errors.rate)).astype(int)
    is_wild, wild = rng.random(len(true)) < errors.wild, rng.uniform(0, 360, len(true))
    tame = np.where(is_wild[spell], wild[spell], true + errors.bias * rng.normal())
    return (tame + errors.wander * wander) % 360


def layout(rng, nodes, apart=3500.0):
    """About a regular polygon, with sides of `apart`."""
    angles = rng.uniform(0, 360) + 360 / nodes * (np.arange(nodes) + rng.uniform(-0.1, 0.1, nodes))
    return apart / 2 / np.sin(np.pi / nodes) * towards(angles)


def somewhere(rng, away_from, within=2000.0, nearest=500.0):
    while True:
        place = within * np.sqrt(rng.random()) * towards(rng.uniform(0, 360))
        if np.linalg.norm(away_from - place, axis=1).min() > nearest:
            return place


def standing(seed, nodes=3, emitters=1, stuck=0, errors=Errors(), within=2000.0):
    rng, times = np.random.default_rng(seed), errors.times
    places, sources = layout(rng, nodes), np.zeros((0, 2))
    for _ in range(emitters):
        sources = np.vstack([sources, somewhere(rng, np.vstack([places, sources]), within)])
    heard, ways = [], [np.tile(place, (len(times), 1)) for place in places]
    for node, way in enumerate(ways):
        off = rng.choice([-1, 1]) * rng.uniform(20, 90) if node < stuck else 0
        for source in sources:
            heard.append((f"n{node}", times, way, spoilt(rng, compass(source - way) + off, errors)))
    return Hunt(heard, sources, ways[stuck:], errors)


def driving(seed, errors=Errors(wild=0.3, burst_s=10), speed=12.0):
    """Straight roads and turns, which pass the emitter at 300 m or more."""
    rng, times = np.random.default_rng(seed), errors.times
    courses = rng.uniform(0, 360) + np.cumsum(rng.choice([0, 1, 1, -0.5], len(times)) * 60)
    way = np.cumsum(towards(courses[(times // 100).astype(int)]), axis=0) * speed / errors.rate
    source = somewhere(rng, way := way - way.mean(axis=0), 2000, 300)
    return Hunt(
        [("car", times, way, spoilt(rng, compass(source - way), errors))],
        source[None],
        [way],
        errors,
    )


def noise(seed):
    """Three or four nodes or a drive, in turn. Every other time, the bearings come in bursts."""
    errors = Errors(wild=1.0, burst_s=10 * (seed % 2))
    return driving(seed, errors) if seed % 3 == 2 else standing(seed, 3 + seed % 3, errors=errors)


def fed(hunt, locator=None):
    locator = locator or Locator(hunt.errors.bias)
    for name, times, places, bearings in hunt.heard:
        for time, (x, y), bearing in zip(
            times.tolist(), places.tolist(), bearings.tolist(), strict=True
        ):
            locator.add_bearing(name, time, bearing, x_m=x, y_m=y)
    return locator


@dataclass(frozen=True)
class Found:
    """A place, and the matrix whose quadratic form is 1 on its ellipse."""

    place: np.ndarray
    form: np.ndarray
    ambiguous: bool = False

    def size_of(self, place):
        return np.sqrt((place - self.place) @ self.form @ (place - self.place))


def as_found(fix, place=None):
    axes = towards(fix.orientation_deg + np.array([0, 90])) / [[fix.major_m], [fix.minor_m]]
    return Found(
        np.array([fix.x_m, fix.y_m]) if place is None else place, axes.T @ axes, fix.ambiguous
    )


def ours(hunt):
    return [as_found(fix) for fix in fed(hunt).fixes()]


def least_squares(hunt):
    """The point nearest to all the lines, which takes their errors to be independent."""
    places, bearings = (np.concatenate([each[part] for each in hunt.heard]) for part in (2, 3))
    normals = towards(bearings + 90)
    distances = np.sum(normals * places, axis=1)
    place = np.linalg.lstsq(normals, distances, rcond=None)[0]
    variance = np.sum((normals @ place - distances) ** 2) / max(len(places) - 2, 1)
    return [Found(place, normals.T @ normals / variance / CHI_SQUARED_95)]


def bound_misses(hunt):
    """Draws from the Cramér–Rao bound, with each node's bias unknown and the wild bearings lost."""
    errors, information = hunt.errors, np.zeros((2, 2))
    precision = (1 - errors.wild) * min(1, 1 / NEW_AFTER_S / errors.rate) / errors.wander**2
    if not errors.burst_s:  # Their neighbours in time then tell nearly as much.
        precision = min(1 - errors.wild, 1 / NEW_AFTER_S / errors.rate) / errors.wander**2
    for way in hunt.honest:
        offsets = hunt.emitters[0] - way
        slopes = np.degrees(offsets[:, ::-1] * [1, -1] / np.sum(offsets**2, axis=1)[:, None])
        shared = precision * slopes.sum(axis=0)
        information += precision * slopes.T @ slopes
        information -= np.outer(shared, shared) / (precision * len(way) + errors.bias**-2)
    draws = np.random.default_rng(0).multivariate_normal([0, 0], np.linalg.inv(information), 500)
    return np.linalg.norm(draws, axis=1)


SCENES = {
    "Three fixed nodes": standing,
    "Four fixed nodes": lambda seed: standing(seed, 4),
    "A ten-minute drive": driving,
    "One of four nodes stuck on a reflection": lambda seed: standing(seed, 4, stuck=1),
    "Two emitters, three nodes": lambda seed: standing(seed, emitters=2),
    "Random bearings alone": noise,
}


def miss_and_held(found, truth):
    """Of the first fix. With none, the miss is endless."""
    if not found:
        return np.inf, False
    return np.linalg.norm(found[0].place - truth), found[0].size_of(truth) <= 1


def figures(hunts, locate):
    outcomes = [(hunt, locate(hunt)) for hunt in hunts]
    misses, held = np.transpose(
        [miss_and_held(found, hunt.emitters[0]) for hunt, found in outcomes]
    )
    bound = (
        np.median([bound_misses(hunt) for hunt in hunts]) if hunts[0].errors.wild < 1 else np.nan
    )

    def has_a_ghost(hunt, found):
        return any(not f.ambiguous and min(map(f.size_of, hunt.emitters)) > 2 for f in found)

    return {
        "median miss, m": np.median(misses),
        "median miss, × the bound": np.median(misses) / bound,
        "the ellipse holds the truth": held.mean(),
        "the right count": np.mean([len(found) == len(hunt.emitters) for hunt, found in outcomes]),
        "an unmarked ghost": np.mean([has_a_ghost(*each) for each in outcomes]),
        "any fix": np.mean([len(found) > 0 for _, found in outcomes]),
    }


@cache
def simulated(scene, runs, locate):
    return figures([SCENES[scene](seed) for seed in range(runs)], locate)


def rows(runs):
    def row(scene, figure, low=-np.inf, high=np.inf):
        beside = {"Least squares": lambda: simulated(scene, runs, least_squares)[figure]}
        return refined_row(
            scene, figure, lambda: simulated(scene, runs, ours)[figure], low, high, beside
        )

    *single, double, empty = SCENES
    targets = (1.2, 0.9, 0.99), (1.2, 0.9, 0.99), (1.4, 0.88, 0.99), (1.3, 0.88, np.inf)
    return [
        *(
            each
            for scene, (most, low, high) in zip(single, targets, strict=True)
            for each in (
                row(scene, "median miss, m"),
                row(scene, "median miss, × the bound", high=most),
                row(scene, "the ellipse holds the truth", low, high),
            )
        ),
        row(double, "the right count", low=0.9),
        row(double, "an unmarked ghost", high=0.03),
        row(empty, "any fix", high=0.02),
    ]


def _table(data, name):
    with (Path(data) / "bearings" / name).open(newline="") as file:
        return list(csv.DictReader(file))


def _numbers(rows, *keys):
    return np.array([[float(row[key]) for key in keys] for row in rows])


def hares(data, site_error_deg=20):
    """Each trial is one observer, who walks from place to place."""

    def trial(row):
        return row["date"], row["collar_mhz"]

    for _, rows in groupby(sorted(_table(data, "hare_collars.csv"), key=trial), trial):
        table = _numbers(rows, "east_m", "north_m", "bearing_deg", "true_east_m", "true_north_m")
        heard = "observer", 300.0 * np.arange(len(table)), table[:, :2], table[:, 2]
        yield Hunt([heard], table[:1, 3:], [], Errors(bias=site_error_deg))


@cache
def hare_figures(data, locate):
    misses, held = np.transpose([miss_and_held(locate(h), h.emitters[0]) for h in hares(data)])
    return np.median(misses), held.mean()


def _offset(origin, place):
    """In metres east and north, along the geodesic."""
    line = Geodesic.WGS84.Inverse(*origin, *place)
    return line["s12"] * towards(line["azi1"])


@cache
def explosion_figures(data, is_ours):
    rows = _table(data, "infrasound_hrr5.csv")
    table, truth = (
        _numbers(rows, "lat", "lon", "bearing_deg"),
        _numbers(rows, "true_lat", "true_lon")[0],
    )
    if is_ours:
        locator = Locator()
        for row, (lat, lon, bearing) in zip(rows, table, strict=True):
            locator.add_bearing(row["station"], 0, bearing, lat=lat, lon=lon)
        found = [as_found(fix, _offset(truth, (fix.lat, fix.lon))) for fix in locator.fixes()]
    else:  # On a flat map about the truth, with each bearing turned to its north.
        places = np.array([_offset(truth, each[:2]) for each in table])
        true = [Geodesic.WGS84.Inverse(*each[:2], *truth)["azi1"] for each in table]
        heard = "", None, places, table[:, 2] - true + compass(-places)
        found = least_squares(Hunt([heard], None, [], Errors()))
    miss, is_held = miss_and_held(found, np.zeros(2))
    return miss / 1000, float(is_held)


def recorded_rows(data):
    def row(scene, figure, measure, part, **target):
        ways = (ours, least_squares) if measure is hare_figures else (True, False)
        beside = {"Least squares": lambda: measure(data, ways[1])[part]}
        return refined_row(
            scene, figure, lambda: measure(data, ways[0])[part], **target, beside=beside
        )

    hare, explosion = "The hares, site error 20°", "The explosion"
    return [
        row(hare, "median miss, m", hare_figures, 0, high=110),
        row(hare, "the ellipse holds the truth", hare_figures, 1, low=0.85),
        row(explosion, "miss, km", explosion_figures, 0, high=40),
        row(explosion, "the ellipse holds the truth", explosion_figures, 1, low=1),
    ]
