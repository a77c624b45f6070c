import os
import signal
import warnings
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.services import Lab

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
    Estimator(SensorArray.ula(8), integrate=2).warm_up()
    Estimator(SensorArray.ura(3, 3), elevation_deg=(0, 90)).warm_up()


@pytest.fixture
def lab(tmp_path_factory):
    made = Lab(tmp_path_factory)
    yield made
    made.close()


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, which saves the second that importing Numba takes."""
    from streamdoa.cli.main import main

    def call(*arguments, code=0):
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        captured = capsys.readouterr()
        assert stop.value.code == code, captured.err
        return captured

    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    yield call
    for number, handler in handlers.items():
        signal.signal(number, handler)
