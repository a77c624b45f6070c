import numpy as np

from streamdoa import SensorArray
from streamdoa.simulation.scenes import PRESETS, trials
from tools import reproduce_paper


def test_the_conventional_baseline_meets_the_lassos_optimality_conditions():
    X, y = (
        SensorArray.ula(40).steering(reproduce_paper.GRID),
        trials(PRESETS["paper2"], 1, 0).snapshots[0],
    )
    beta, penalty = np.zeros(90, complex), 0.2
    reproduce_paper.descend(X.T @ X.conj(), X.conj().T @ y, beta, penalty)
    correlation, active = X.conj().T @ (y - X @ beta), beta != 0
    np.testing.assert_allclose(
        correlation[active], penalty * beta[active] / abs(beta[active]), atol=1e-3
    )
    assert active.sum() >= 3 and abs(correlation[~active]).max() <= penalty + 1e-3
