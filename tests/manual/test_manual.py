"""The manual runs as written, from a wheel that is installed outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.manual import lending
from tests.manual.network import private_network
from tests.manual.pages import PAGES, ROOT, is_alike


def install(folder):
    """As the README says. What building needs is ours, lent, so that it needs no network."""
    checkout, lent = folder / "checkout", folder / "lent"
    shutil.copytree(ROOT, checkout, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    lent.mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if not re.search(r"streamdoa|^pip\b|\.pth$", entry.name):
            (lent / entry.name).symlink_to(entry)
    offline = {"PYTHONPATH": str(lent), "PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0"}
    offline["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    script = "python3 -m venv .venv && . .venv/bin/activate\npip install ."
    assert all(line in (ROOT / "README.md").read_text() for line in script.splitlines())
    subprocess.run(["bash", "-ec", script], cwd=checkout, env=os.environ | offline, check=True)
    shutil.rmtree(checkout / "streamdoa")
    (next(checkout.glob(".venv/lib/*/site-packages")) / "lent.pth").write_text(str(lent))
    scripts = checkout / ".venv/bin"
    (scripts / "dask").write_text(f'#!/bin/sh\nexec {scripts}/python -m dask "$@"\n')
    (scripts / "dask").chmod(0o755)
    return scripts


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_every_command_and_snippet_runs(tmp_path):
    try:
        prefix = private_network()
    except OSError as error:
        pytest.skip(f"there are no network namespaces, and a default port is in use: {error}")
    scripts = install(tmp_path)
    environment = os.environ | {
        "PATH": f"{scripts}:{os.environ['PATH']}",
        "HOME": str(tmp_path),
        "PYTHONPATH": "",
        lending.FROM: sysconfig.get_path("purelib"),
        lending.INTO: str(tmp_path / "links"),
    }
    command = [*prefix, scripts / "python", "-m", "tests.manual.reader", tmp_path / "pages"]
    assert subprocess.run(command, env=environment, cwd=tmp_path / "checkout").returncode == 0
    for picture in ("talkers.png", "bearings.png"):
        assert (tmp_path / "pages/README" / picture).read_bytes().startswith(b"\x89PNG")


def test_shown_output_must_agree_but_for_rounding():
    shown = "1   49.6°  1,000 doubtful"
    said = [
        "1 49.8° 1,000 doubtful",
        "2 49.6° 1,000 doubtful",
        "1 -49.6° 1,000 doubtful",
        "1 49.6°",
    ]
    assert [is_alike(shown, line, with_numbers=True) for line in said] == [
        True,
        False,
        False,
        False,
    ]


def test_every_picture_is_shown():
    shown = {name for page in PAGES for name in re.findall(r"pictures/(\S+)\)", page.read_text())}
    assert shown == {path.name for path in (ROOT / "docs/pictures").iterdir()}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
