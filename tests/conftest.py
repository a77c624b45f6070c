import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("STREAMDOA_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("STREAMDOA_TEST_DATA does not name the folder of reference data")
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels():
    """Fill Numba's cache once, so that no process under test spends its time limit compiling."""
    from streamdoa import Estimator, SensorArray

    for method in ("grid", "refined"):
        Estimator(SensorArray.ula(8), method).warm_up()
