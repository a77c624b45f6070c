import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from streamdoa.cli import monitor, options
from streamdoa.settings.declare import read_config

FOLDER = Path(__file__).parents[1] / "systemd"


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed")
@pytest.mark.parametrize("unit", sorted(path.name for path in FOLDER.glob("*.service")))
def test_units_verify_and_are_sandboxed(unit, tmp_path):
    instance = tmp_path / unit.replace("@", "@roof")
    instance.write_text((FOLDER / unit).read_text().replace("/opt/streamdoa", sys.prefix))

    def analyze(*arguments):
        done = subprocess.run(
            ["systemd-analyze", *arguments, instance], capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    assert analyze("verify") == ""
    assert (
        float(
            re.search(r"exposure level for \S+ ([\d.]+)", analyze("security", "--offline=true"))[1]
        )
        <= 2
    )


def test_example_configurations_load():
    assert read_config(options.ARRAY_CONFIG, FOLDER / "example.toml")["sensors"] == 40
    assert read_config(monitor.GROUPS, FOLDER / "example.monitor.toml")["port"] == 8050
