import os
import signal
import subprocess
import sys
import warnings
from collections import defaultdict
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
COMPILE = """
import sys
from streamdoa import Estimator, SensorArray as A, WidebandEstimator
from streamdoa.pipeline import narrowband
from streamdoa.separation import mask_kernel
from streamdoa.transport.link import can_batch
integrate = int(sys.argv[1])
for array, heights in (A.ula(8), None), (A.ura(3, 3), (0, 90)), (A.uca(5, 0.3), (0, 90)):
    Estimator(array, elevation_deg=heights, integrate=integrate).warm_up()
if integrate > 1:
    Estimator(A.ula(8), "grid").warm_up()
    WidebandEstimator([[0, 0], [0, 0.1]], 16000, (300, 7000)).warm_up()
else:
    narrowband.warm_up()
    can_batch()
    mask_kernel.warm_up()
"""


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("STREAMDOA_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("STREAMDOA_TEST_DATA does not name the folder of reference data")
    return Path(folder).resolve()


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="Run the slow tests too, as CI does.")


def is_quick_run(config):
    """Tests that are asked for by path, name, mark or earlier failure all run."""
    choices = (config.getoption(name, None) for name in ("keyword", "markexpr", "lf"))
    is_chosen = config.args_source == config.ArgsSource.ARGS or any(choices)
    return not (config.getoption("--slow") or is_chosen)


def pytest_collection_modifyitems(config, items):
    cases_of = defaultdict(list)
    for item in items if is_quick_run(config) else ():
        if mark := item.get_closest_marker("slow"):
            cases_of[item.function, mark.kwargs.get("sample", 0)].append(item)
    left_out = set()
    for (_, sample), cases in cases_of.items():
        left_out |= set(cases) - {cases[k * len(cases) // sample] for k in range(sample)}
    items[:] = [item for item in items if item not in left_out]


def pytest_terminal_summary(terminalreporter, config):
    if is_quick_run(config):
        terminalreporter.line("The slow tests were left out. Add --slow to run them too.")


def pytest_sessionstart(session):
    """Fill Numba's cache once, so that no worker or process under test spends its time compiling.

    Two processes share the work by kernel, since each kernel's cache has one index.
    """
    if not hasattr(session.config, "workerinput"):
        compilers = [subprocess.Popen([sys.executable, "-c", COMPILE, n]) for n in "12"]
        assert [each.wait() for each in compilers] == [0, 0]


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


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
