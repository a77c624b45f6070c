"""Follows the manual as a user would. It needs only the installed streamdoa.

Usage: python -m tests.manual.reader FOLDER [PAGE...]
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

from tests.manual.lending import lend_for
from tests.manual.network import raise_loopback
from tests.manual.pages import PAGES, ROOT, check_output, steps_of
from tests.services import WITH_A_TERMINAL

PATIENCE_S = 240
# The test has made the environment already, and is itself run by one of these.
OF_THE_CHECKOUT = ("tools/", "python3 -m venv")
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


class Command:
    def __init__(self, line, on_a_terminal):
        print("$", line, flush=True)
        self.line, self._said = line, tempfile.NamedTemporaryFile()  # noqa: SIM115
        shell = ["bash", "-o", "pipefail", "-c", line.removesuffix("&")]
        self._process = subprocess.Popen(
            WITH_A_TERMINAL * on_a_terminal + shell,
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

    def type(self, text, on_a_terminal=False):
        self.close()
        if "grcc" in text and not shutil.which("grcc"):
            return print("left out, since GNU Radio is not installed:", text)
        for line in filter(None, map(str.strip, text.splitlines())):
            if line.startswith(OF_THE_CHECKOUT):
                continue
            if installing := re.match(r"pip install '?\.(?:\[(.*)\])?", line):
                lend_for(installing[1] or "")
                continue
            self.started.append(command := Command(line, on_a_terminal))
            if not command.lasts:
                command.finish()
                continue
            command.wait_until(lambda command=command: command.sign in command.said)
            if (url := page_of(command)) and len(self.started) > 1:
                command.wait_until(lambda url=url: shows_an_answer(url))

    def close(self):
        for command in reversed(self.started):
            if command.lasts:
                command.interrupt()
        self.kill()

    def kill(self):
        while self.started:
            self.started.pop().kill()


def page_of(command):
    return (found := re.search(r"he page is at (http://\S+/)", command.said)) and found[1]


def shows_an_answer(url):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(url + "api/view?span=15", timeout=30) as reply:
        view = json.load(reply)
    return view["sources"] or (view["map"] and view["map"]["fixes"])


def follow(page, terminals):
    for step in steps_of(page):
        if step.language == "python":
            print(">>>", page.name, flush=True)
            script = [sys.executable, "-W", "error::UserWarning", "-c", step.text]
            said = subprocess.check_output(script, text=True, timeout=PATIENCE_S)
        elif step.language == "sh":
            terminals.type(step.text, on_a_terminal=bool(step.shown))
            said = "".join(command.said for command in terminals.started)
        else:
            assert step.language == "toml", f"{page.name} has a block that nothing runs"
            said = save_or_try(step.text, terminals)
        is_live = any(command.lasts for command in terminals.started)
        check_output(step.shown, said, with_numbers=not is_live)


def save_or_try(settings, terminals):
    if named := re.match(r"# (\S+\.toml)\n", settings):
        Path(named[1]).write_text(settings)
    else:
        Path("shown.toml").write_text(settings)
        terminals.type(
            "streamdoa generate --config shown.toml -o shown.npy --count 5 --force\n"
            "streamdoa process shown.npy --config shown.toml"
        )
    return ""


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


def read(page, folder, terminals):
    """In a folder of its own, which it returns."""
    here = Path(folder, page.stem)
    for examples in ("docs/examples", "systemd"):
        shutil.copytree(ROOT / examples, here / examples)
    os.chdir(here)
    lend_for("all")
    try:
        follow(page, terminals) if page in PAGES else follow_the_help(terminals)
        terminals.close()
    finally:
        terminals.kill()
    return here


def main(folder, *names):
    raise_loopback()
    for page in [*PAGES, Path("help")]:
        if not names or page.stem in names:
            read(page, folder, Terminals())


if __name__ == "__main__":
    main(*sys.argv[1:])
