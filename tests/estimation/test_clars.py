import numpy as np
import pytest

from streamdoa import Estimator, SensorArray, clars_gic, clars_path
from tests.physics import noise

GRID = np.arange(-90, 90, 2.0)
REFERENCES = ["noise_n40", "off_grid_n16", "six_sources_n30", "three_sources_n40", "two_sources_n8"]


def paper_dictionary(n):
    return np.exp(1j * np.pi * np.outer(np.arange(n), np.sin(np.radians(GRID)))) / np.sqrt(n)


def random_problem(seed, n=12, p=30):
    rng = np.random.default_rng(seed)
    X = noise(rng, n, p)
    return X / np.linalg.norm(X, axis=0), noise(rng, n)


@pytest.mark.slow
@pytest.mark.parametrize("name", REFERENCES)
def test_path_matches_the_authors_program(data, name):
    reference = dict(np.load(data / f"reference/{name}.npz"))
    X = paper_dictionary(reference["snapshots"].shape[1])
    for y, order, knots, counts in zip(
        *map(reference.get, ("snapshots", "order", "knots", "count")), strict=True
    ):
        fit = clars_gic(X, y, gamma=1)
        np.testing.assert_array_equal(fit.path.order, order)
        np.testing.assert_allclose(fit.path.knots, knots, rtol=0, atol=1e-8)
        assert fit.count == counts[1]


@pytest.mark.parametrize("gamma", [0, 1, 2])
@pytest.mark.parametrize("name", REFERENCES)
def test_kernel_matches_the_authors_program(data, name, gamma):
    reference = dict(np.load(data / f"reference/{name}.npz"))
    n = reference["snapshots"].shape[1]
    estimator = Estimator(SensorArray.ula(n), "grid", max_sources=n - 1, gamma=gamma)
    found = estimator.estimate_many(reference["snapshots"])
    for row, (order, counts) in enumerate(zip(reference["order"], reference["count"], strict=True)):
        np.testing.assert_array_equal(found[row].doa_deg, np.sort(GRID[order[: counts[gamma]]]))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("weighted", [False, True])
def test_active_columns_are_equally_correlated_at_each_knot(seed, weighted):
    X, y = random_problem(seed)
    weights = np.random.default_rng(seed).uniform(0.5, 2, 30) if weighted else np.ones(30)
    path = clars_path(X, y, weights=weights)
    assert len(path.knots) == 12
    for k, knot in enumerate(path.knots):
        correlation = np.abs(X.conj().T @ (y - X @ path.coefficients[:, k])) / weights
        np.testing.assert_allclose(correlation[path.order[: k + 1]], knot, rtol=1e-8)
        assert correlation.max() <= knot * (1 + 1e-8)
        assert set(np.flatnonzero(path.coefficients[:, k])) == set(path.order[:k])


def test_an_orthonormal_dictionary_gives_soft_thresholding():
    path = clars_path(np.eye(5)[:, :3], [1j, -3, 2 + 0j, 0.5, 0])
    assert path.order.tolist() == [1, 2, 0]
    np.testing.assert_allclose(path.knots, [3, 2, 1, 0])
    np.testing.assert_allclose(path.coefficients[:, 2], [0, -2, 1])


def test_column_norms_change_only_the_scale_of_coefficients():
    X, y = random_problem(0)
    norms = np.geomspace(1e-3, 1e3, 30)
    plain, scaled = clars_path(X, y, 6), clars_path(X * norms, y, 6)
    np.testing.assert_array_equal(scaled.order, plain.order)
    np.testing.assert_allclose(scaled.coefficients * norms[:, None], plain.coefficients, atol=1e-12)


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
@pytest.mark.parametrize("residual", ["lasso", "refit"])
def test_an_exact_fit_among_coinciding_and_empty_columns(scale, residual):
    X = np.column_stack([paper_dictionary(16), paper_dictionary(16), np.zeros(16)])
    fit = clars_gic(X, 2j * scale * X[:, 50], residual=residual)
    assert fit.count == 1 and fit.support[0] % 90 == 50
    assert fit.coefficients[fit.support[0]] == pytest.approx(2j * scale)
    assert np.isfinite(fit.scores).all()


def test_silence_has_no_sources():
    fit = clars_gic(paper_dictionary(8), np.zeros(8))
    assert fit.count == 0 and not fit.coefficients.any()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"y": np.ones(5)}, "shape"),
        ({"y": np.full(12, np.nan)}, "NaN"),
        ({"X": np.ones(12)}, "matrix"),
        ({"gamma": 3}, "gamma"),
        ({"residual": "other"}, "residual"),
        ({"weights": np.zeros(30)}, "weights"),
        ({"max_steps": -1}, "max_steps"),
    ],
)
def test_bad_arguments_are_named(change, cause):
    X, y = random_problem(0)
    with pytest.raises(ValueError, match=cause):
        clars_gic(**{"X": X, "y": y} | change)
