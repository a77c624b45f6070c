"""The manual runs as written, from a wheel that is installed outside the checkout."""

import os
import re
import shutil
import socket
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.manual.reader import PAGES, ROOT, blocks_of

DEFAULT_PORTS = (4242, 5555, 5556, 5557, 8050, 8051, 8070, 8081, 8087, 8786, 9000, 9001)


def install(folder):
    """By the README's first block. The dependencies are ours, lent, so that it needs no network."""
    checkout, lent = folder / "checkout", folder / "lent"
    shutil.copytree(ROOT, checkout, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    lent.mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if not re.search(r"streamdoa|^pip\b|\.pth$", entry.name):
            (lent / entry.name).symlink_to(entry)
    offline = {"PYTHONPATH": str(lent), "PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0"}
    offline["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    script = next(blocks_of(ROOT / "README.md")).text
    subprocess.run(["bash", "-ec", script], cwd=checkout, env=os.environ | offline, check=True)
    shutil.rmtree(checkout / "streamdoa")
    (next(checkout.glob(".venv/lib/*/site-packages")) / "lent.pth").write_text(str(lent))
    scripts = checkout / ".venv/bin"
    (scripts / "dask").write_text(f'#!/bin/sh\nexec {scripts}/python -m dask "$@"\n')
    (scripts / "dask").chmod(0o755)
    return scripts


def private_network():
    """The manual uses the default ports, and must not reach a node that someone runs on them."""
    prefix = ["unshare", "--net", "--map-root-user"]
    if shutil.which("unshare") and subprocess.run([*prefix, "true"]).returncode == 0:
        return prefix
    for port in DEFAULT_PORTS:
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            pytest.skip(f"port {port} is in use, and there are no network namespaces")
    return []


@pytest.mark.timeout(900)
def test_every_command_and_snippet_runs(tmp_path):
    prefix, scripts = private_network(), install(tmp_path)
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
    environment |= {"PATH": f"{scripts}:{os.environ['PATH']}", "HOME": str(tmp_path)}
    command = [*prefix, scripts / "python", Path(__file__).with_name("reader.py"), tmp_path]
    assert subprocess.run(command, env=environment, cwd=tmp_path).returncode == 0
    for picture in ("talkers.png", "bearings.png"):
        assert (tmp_path / "README" / picture).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
