"""Each shortcut of the estimator, against the plain way, over random arrays and scenes."""

import numpy as np
import pytest

from streamdoa import Estimator, SensorArray, clars_gic
from streamdoa.estimation.fitting.overhead import OverheadCheck
from streamdoa.estimation.snapshot import folding, snapshot_search
from streamdoa.estimation.snapshot.certainty import Certainty
from tests.physics import angle_error, circle, line, noise

pytestmark = pytest.mark.filterwarnings("ignore::streamdoa.AmbiguityWarning")
SHAPES = {
    "line": lambda rng, n: line(n),
    "circle": lambda rng, n: circle(n, n / 14),
    "sparse line": lambda rng, n: line(3 * n)[np.sort(rng.permutation(3 * n)[:n])],
    "scattered": lambda rng, n: rng.uniform(0, 0.55 * n**0.5, (n, 2)),
}


def drawn_positions(rng, seed):
    return list(SHAPES.values())[seed % len(SHAPES)](rng, int(rng.integers(5, 17)))


def scene(rng, xy, doa_deg, snr_db, magnitudes=1):
    """`doa_deg` has a row for each snapshot."""
    turns = np.radians(doa_deg)[..., None]
    waves = np.exp(2j * np.pi * (xy[:, 0] * np.cos(turns) + xy[:, 1] * np.sin(turns)))
    amplitudes = magnitudes * np.exp(2j * np.pi * rng.random(doa_deg.shape))
    hiss = 10 ** (-snr_db / 20) * noise(rng, len(doa_deg), len(xy))
    return np.einsum("tk,tkn->tn", amplitudes, waves) + hiss


def random_scene(rng, xy, trials):
    """Up to four sources, from a third of a beamwidth to three apart."""
    count, is_line = int(rng.integers(0, min(len(xy) // 2, 4) + 1)), not xy[:, 0].any()
    beamwidth = 57 / max(np.ptp(xy, axis=0).max(), 1)
    apart = min(beamwidth * rng.uniform(0.33, 3), (110 if is_line else 300) / max(count, 1))
    middles = rng.uniform(-15, 15, (trials, 1)) * (1 if is_line else 12)
    doa_deg = middles + apart * (np.arange(count) - (count - 1) / 2)
    return scene(rng, xy, doa_deg, rng.uniform(10, 80), 10 ** -rng.uniform(0, 0.5, count)), count


def assert_the_screen_costs_nothing(monkeypatch, array, Y, count, **options):
    screened = Estimator(array, **options).estimate_many(Y).count
    monkeypatch.setattr(snapshot_search, "SCREEN_SENSORS", 0)
    whole = Estimator(array, **options).estimate_many(Y).count
    assert np.mean(screened == count) >= np.mean(whole == count) - 0.01
    assert np.mean(screened > count) <= np.mean(whole > count) + 0.01


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize("seed", range(32))
def test_the_screen_counts_as_well_as_the_whole_search(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    xy = drawn_positions(rng, seed)
    Y, count = random_scene(rng, xy, 1500)
    array, model_error = SensorArray.from_positions(xy), rng.choice([0, 0.01, 0.1, 0.4])
    assert_the_screen_costs_nothing(monkeypatch, array, Y, count, model_error=model_error)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_screen_counts_as_well_with_a_pattern(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    ideal = SensorArray.from_positions(xy := drawn_positions(rng, seed))
    lobes, known = 0.4 * noise(rng, 3, len(xy)), (-70, 80) if seed > 3 else None
    array = ideal.with_pattern(lambda u, _: 1 + u @ lobes, known).mounted(rng.uniform(-180, 180))
    count = seed % 3
    doa_deg = array.offset_deg + rng.uniform(-60, 20, (1500, 1)) + 45 * np.arange(count)
    waves = array.steering(doa_deg.ravel()).T.reshape(1500, count, len(xy))
    Y = np.einsum("tk,tkn->tn", noise(rng, 1500, count), waves) + 0.003 * noise(rng, 1500, len(xy))
    assert_the_screen_costs_nothing(monkeypatch, array, Y, count, model_error=0.05)


@pytest.mark.parametrize(
    ("sensors", "apart", "snr_db", "model_error"),
    [(16, 3.75, 60, 0), (8, 7.5, 60, 0), (16, 3.75, 40, 0.01)],
)
def test_the_screen_invents_no_source_beside_a_close_pair(sensors, apart, snr_db, model_error):
    Y = scene(np.random.default_rng(0), line(sensors), np.tile([10, 10 + apart], (2000, 1)), snr_db)
    found = Estimator(SensorArray.ula(sensors), model_error=model_error).estimate_many(Y)
    assert np.mean(found.count > 2) < 0.015


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize(
    ("xy", "count"),
    [
        (circle(8, 0.6), 3),
        (circle(8, 0.6), 4),
        (line(18)[[0, 1, 4, 10, 12, 17]], 3),
        (line(10), 5),
    ],
    ids=["three on a circle", "four on a circle", "a sparse line", "a full line"],
)
def test_the_screen_loses_no_crowd(monkeypatch, xy, count):
    rng, span = np.random.default_rng(0), 360 if xy[:, 0].any() else 120
    doa_deg = span * ((np.arange(count) + rng.uniform(0.2, 0.8, (2000, count))) / count - 0.5)
    array, Y = SensorArray.from_positions(xy), scene(rng, xy, doa_deg, 40)
    assert_the_screen_costs_nothing(monkeypatch, array, Y, count)


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize("seed", range(8))
def test_the_screen_finds_the_bearings_of_a_few_on_a_circle(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    sensors, count = int(rng.choice([8, 8, 9, 12, 16])), int(rng.integers(3, 5))
    xy = circle(sensors, sensors * rng.uniform(0.05, 0.12))
    doa_deg = 360 * (np.arange(count) + rng.uniform(0.1, 0.9, (800, count))) / count - 180
    Y = scene(rng, xy, doa_deg, rng.uniform(15, 40), 10 ** -rng.uniform(0, 0.3, count))

    def right_and_wrong():
        found = Estimator(SensorArray.from_positions(xy)).estimate_many(Y)
        is_off = angle_error(found.doa_deg[:, :, None], doa_deg[:, None]).min(axis=2) > 10
        is_right = (found.count == count) & ~is_off.any(axis=1)
        return is_right.mean(), (is_off & (found.fit >= 0.9)).any(axis=1).mean()

    right, wrong = right_and_wrong()
    monkeypatch.setattr(snapshot_search, "SCREEN_SENSORS", 0)
    plainly_right, plainly_wrong = right_and_wrong()
    assert right >= plainly_right - 0.005 and wrong <= plainly_wrong + 0.005


@pytest.mark.slow(sample=3)
@pytest.mark.parametrize("most", [None, 2])
@pytest.mark.parametrize(
    "xy", [circle(8, 0.6), circle(6, 0.5), circle(5, 0.4), line(5), line(4)], ids=len
)
def test_no_certainty_of_the_screen_merges_a_close_pair(monkeypatch, xy, most):
    rng, array = np.random.default_rng(0), SensorArray.from_positions(xy)
    doa_deg = rng.uniform(-60, 40, (1500, 1)) + rng.uniform(8, 20, (1500, 1)) * [0, 1]
    Y = scene(rng, xy, doa_deg, 40)
    resolved = Estimator(array, max_sources=most).estimate_many(Y).count == 2
    monkeypatch.setattr(snapshot_search, "certainty_of", lambda *_: Certainty(*np.zeros((2, 9))))
    plainly = Estimator(array, max_sources=most).estimate_many(Y).count == 2
    assert plainly.mean() > 0.15 and np.sum(plainly & ~resolved) <= 2


def test_a_close_pair_that_one_source_all_but_explains():
    array = SensorArray.uca(8, 0.6)
    found = Estimator(array).estimate(array.steering([-60, -42]).sum(axis=1))
    np.testing.assert_allclose(found.doa_deg, [-60, -42], atol=0.01)


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize("seed", range(6))
def test_folding_a_symmetric_array_changes_nothing(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    half = rng.uniform(-1, 1, (int(rng.integers(3, 7)), 2)) * [seed % 3 > 0, 1]
    xy = rng.permutation(np.vstack([half, -half, np.zeros((seed % 2, 2))])) + np.array([0, 3])
    array, Y = SensorArray.from_positions(xy), random_scene(rng, xy, 300)[0]
    assert folding.fold_of(array.response).is_folded
    folded = Estimator(array).estimate_many(Y)
    monkeypatch.setattr(folding, "TOLERANCE", 0)
    plain = Estimator(array).estimate_many(Y)
    apart = np.nan_to_num(angle_error(folded.doa_deg, plain.doa_deg) / plain.doa_std_deg)
    assert np.mean((folded.count == plain.count) & (apart.max(axis=1) < 0.5)) > 0.98


@pytest.mark.parametrize("seed", range(6))
def test_no_source_overhead_escapes_the_first_glance(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    xy = drawn_positions(rng, 1 + 2 * (seed % 2))
    level = np.cos(rng.uniform(0, 1.4, (600, 1))) * np.exp(2j * np.pi * rng.random((600, 1)))
    Y = np.exp(2j * np.pi * (level.real * xy[:, 0] + level.imag * xy[:, 1]))
    Y += rng.uniform(0, 0.4, (600, 1)) * noise(rng, 600, len(xy))
    estimator, lower_fits = Estimator(SensorArray.from_positions(xy)), OverheadCheck.lower_fits
    glanced = estimator.estimate_many(Y).fit
    monkeypatch.setattr(OverheadCheck, "lower_fits", lambda *given: lower_fits(*given[:4]))
    np.testing.assert_array_equal(glanced, estimator.estimate_many(Y).fit)
    monkeypatch.setattr(OverheadCheck, "lower_fits", lambda *given: None)
    assert (glanced < estimator.estimate_many(Y).fit).any()


@pytest.mark.slow(sample=3)
@pytest.mark.parametrize("seed", range(8))
def test_one_snapshot_gives_its_row_of_many(seed):
    rng = np.random.default_rng(seed)
    array = SensorArray.from_positions(xy := drawn_positions(rng, seed))
    Y = np.vstack([random_scene(rng, xy, 12)[0] for _ in range(5)]).astype(rng.choice(["F", "D"]))
    if rng.random() < 0.5:
        array = array.calibrated(1 + 0.1 * noise(rng, len(xy)))
    estimator = Estimator(array, "grid" if seed == 0 else "refined")
    each, together = [estimator.estimate(y) for y in Y], estimator.estimate_many(Y)
    for row, alone in enumerate(each):
        assert vars(alone).keys() == vars(together).keys()
        for name, value in vars(together[row]).items():
            assert type(getattr(alone, name)) is type(value)
            np.testing.assert_array_equal(getattr(alone, name), value)


@pytest.mark.slow(sample=3)
@pytest.mark.parametrize("seed", range(12))
def test_a_result_does_not_depend_on_its_batch(seed):
    rng = np.random.default_rng(seed)
    xy = drawn_positions(rng, seed)
    Y, integrate = (
        np.vstack([random_scene(rng, xy, 24)[0] for _ in range(5)]),
        rng.choice([1, 1, 6]),
    )
    options = {"elevation_deg": (0, 90)} if xy[:, 0].any() and rng.random() < 0.4 else {}
    options |= {"noise": np.diag(rng.uniform(1, 3, len(xy)))} if rng.random() < 0.3 else {}
    estimator = Estimator(SensorArray.from_positions(xy), integrate=int(integrate), **options)
    together = estimator.estimate_many(Y)
    for row, group in enumerate(np.split(Y, len(together))):
        alone = estimator.estimate_many(group)
        for name, *_ in alone.present():
            np.testing.assert_array_equal(getattr(alone, name)[0], getattr(together, name)[row])


@pytest.mark.slow(sample=3)
@pytest.mark.parametrize("seed", range(8))
def test_the_order_of_the_sensors_changes_nothing(seed):
    """Sensors in a regular order have half a dictionary, a Toeplitz Gram matrix and ESPRIT."""
    rng = np.random.default_rng(seed)
    xy = drawn_positions(rng, seed % 2)
    (Y, count), order = random_scene(rng, xy, 500), rng.permutation(len(xy))
    regular = Estimator(SensorArray.from_positions(xy)).estimate_many(Y)
    shuffled = Estimator(SensorArray.from_positions(xy[order])).estimate_many(Y[:, order])
    assert np.mean(regular.count == count) >= np.mean(shuffled.count == count) - 0.02
    apart = np.abs(regular.doa_deg - shuffled.doa_deg)[regular.count == shuffled.count]
    assert np.mean(apart > 0.1) < 0.02


@pytest.mark.slow(sample=4)
@pytest.mark.parametrize("seed", range(12))
def test_the_grid_kernel_follows_the_papers_plain_algorithm(seed):
    rng = np.random.default_rng(seed)
    array = SensorArray.from_positions(xy := drawn_positions(rng, seed))
    gamma, residual = int(rng.integers(3)), str(rng.choice(["lasso", "refit"]))
    estimator = Estimator(array, "grid", rng.choice([1, 2, 5]), gamma=gamma, residual=residual)
    Y, X = random_scene(rng, xy, 40)[0], array.steering(estimator.grid_deg)
    found, steps = estimator.estimate_many(Y), estimator.max_sources
    plain = [clars_gic(X, y, gamma, residual=residual, max_steps=steps).support for y in Y]
    same = [{*found[row].doa_deg} == {*estimator.grid_deg[plain[row]]} for row in range(len(Y))]
    assert np.mean(same) >= 0.95


@pytest.mark.parametrize("seed", range(8))
def test_snapshots_and_their_covariance_agree(seed):
    """The kernel's own eigenvectors, against LAPACK's."""
    rng = np.random.default_rng(seed)
    xy = drawn_positions(rng, seed)
    estimator = Estimator(SensorArray.from_positions(xy), integrate=200, noise_error=0)
    doa_deg = rng.uniform(-60, -20) + 45 * np.arange(rng.integers(1, 4))
    Y = scene(rng, xy, np.tile(doa_deg, (200, 1)), rng.uniform(5, 80))
    one, other = estimator.estimate(Y), estimator.estimate_covariance(Y.T @ Y.conj() / 200, 200)
    np.testing.assert_allclose(one.doa_deg, other.doa_deg, atol=0.02)
    np.testing.assert_allclose(one.power, other.power, rtol=0.01)
