"""Follows the manual as a user would. It needs only the installed streamdoa.

Usage: reader.py FOLDER [PAGE...]
"""

import fcntl
import json
import os
import re
import shutil
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PATIENCE_S = 240
# What a command that does not end says once it works.
WORKING = {
    "streamdoa run": "ready: ",
    "streamdoa generate": "frames a second",
    "streamdoa monitor": "the page is at",
    "streamdoa locate --input": "ready: ",
    "streamdoa bridge": "passing on what comes from",
    "streamdoa watch": '"v":1',
    "dask scheduler": "Scheduler at",
    "dask worker": "Registered to",
}
FRAMES, NODE = "streamdoa generate --sensors 8 --source 10 --snr 30 &", "streamdoa run &"
# What the examples in `--help` take for granted.
BESIDE = {"watch": [NODE, FRAMES], "replay": [NODE]} | dict.fromkeys(
    ("record", "calibrate", "noise", "check"), (FRAMES,)
)
ROOM = "--sensors 6 --radius-m 45mm --speed 343"
BESIDE["listen"] = [f"streamdoa run {ROOM} --separate &", f"streamdoa generate {ROOM} &"]
EXAMPLE_FILES = """
streamdoa generate -o reference.npy --sensors 8 --source 10 --snr 30
streamdoa generate -o quiet.npy --sensors 8 --preset noise
streamdoa generate -o room.wav --seconds 2
"""


class Block(NamedTuple):
    language: str
    text: str


def blocks_of(page):
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S):
        if not re.match("# needs (root|hardware)\n", text):
            yield Block(language, text)


class Command:
    def __init__(self, line):
        print("$", line, flush=True)
        self.line, self._said = line, tempfile.NamedTemporaryFile()  # noqa: SIM115
        shell = ["bash", "-o", "pipefail", "-c", line.removesuffix("&")]
        self._process = subprocess.Popen(
            shell,
            stdin=subprocess.DEVNULL,
            stdout=self._said,
            stderr=self._said,
            start_new_session=True,
        )
        self.sign = next((sign for name, sign in WORKING.items() if line.startswith(name)), "")
        is_bounded = re.search(" (-o|--count|--seconds) ", line)
        self.lasts = line.endswith("&") or (self.sign and not is_bounded)

    @property
    def said(self):
        return Path(self._said.name).read_text()

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert self._process.poll() is None and time.monotonic() < deadline, self.said
            time.sleep(0.05)

    def finish(self):
        code = self._process.wait(PATIENCE_S)
        assert code == 0 and "Traceback" not in self.said, (self.line, code, self.said)

    def interrupt(self):
        assert self._process.poll() is None, (self.line, self.said)
        self._process.send_signal(signal.SIGINT)
        if self.line.startswith("streamdoa"):
            self.finish()

    def kill(self):
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()


class Terminals:
    """What one block starts goes on until the next block of commands."""

    def __init__(self):
        self.started = []

    def type(self, text):
        self.close()
        if "grcc" in text and not shutil.which("grcc"):
            return print("left out, since GNU Radio is not installed:", text)
        for line in filter(None, map(str.strip, text.splitlines())):
            self.started.append(command := Command(line))
            if not command.lasts:
                command.finish()
                continue
            command.wait_until(lambda command=command: command.sign in command.said)
            if "monitor" in line and len(self.started) > 1:
                command.wait_until(lambda command=command: shows_tracks(command.said))

    def close(self):
        for command in reversed(self.started):
            if command.lasts:
                command.interrupt()
        self.kill()

    def kill(self):
        while self.started:
            self.started.pop().kill()


def shows_tracks(log):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(re.search(r"http://\S+/", log)[0] + "api/view?span=15", timeout=30) as reply:
        return json.load(reply)["tracks"]


def follow(page, terminals):
    blocks = list(blocks_of(page))[page.name == "README.md" :]  # The installation is done.
    for language, run in groupby(blocks, lambda block: block.language):
        texts = [block.text for block in run]
        if language == "python":
            print(">>>", page.name, flush=True)
            script = [sys.executable, "-W", "error::UserWarning", "-c", "\n".join(texts)]
            subprocess.run(script, check=True, timeout=PATIENCE_S)
        elif language == "toml":
            Path("shown.toml").write_text("\n".join(texts))
            terminals.type(
                "streamdoa generate --config shown.toml -o shown.npy --count 5\n"
                "streamdoa process shown.npy --config shown.toml"
            )
        else:
            assert language == "sh", f"{page.name} has a block that nothing runs"
            for text in texts:
                terminals.type(text)


def follow_the_help(terminals):
    from streamdoa.cli.main import COMMANDS, streamdoa

    terminals.type(EXAMPLE_FILES)
    for name in COMMANDS:
        examples = streamdoa.get_command(None, name).examples.values()
        lines = [f"streamdoa {name} {example}" for example in examples]
        if name in BESIDE:
            terminals.type("\n".join([*BESIDE[name], *lines]))
        elif name != "kraken":  # It needs hardware.
            for line in lines:
                terminals.type(line)


def raise_loopback():
    """It is down in a new network namespace."""
    get_flags, set_flags, up, request = 0x8913, 0x8914, 1, struct.Struct("16sH22x")
    with socket.socket() as probe, suppress(OSError):
        flags = request.unpack(fcntl.ioctl(probe, get_flags, request.pack(b"lo", 0)))[1]
        if not flags & up:
            fcntl.ioctl(probe, set_flags, request.pack(b"lo", flags | up))


def main(folder, *names):
    raise_loopback()
    terminals = Terminals()
    for page in [*PAGES, Path("help")]:
        if names and page.stem not in names:
            continue
        here = Path(folder, page.stem)
        for examples in ("docs/examples", "systemd"):
            shutil.copytree(ROOT / examples, here / examples)
        os.chdir(here)
        try:
            follow(page, terminals) if page in PAGES else follow_the_help(terminals)
            terminals.close()
        finally:
            terminals.kill()


if __name__ == "__main__":
    main(*sys.argv[1:])
