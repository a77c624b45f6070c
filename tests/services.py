"""Real processes and bare sockets on loopback. Peers use only pyzmq and msgpack."""

import json
import os
import re
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from socket import create_server

import msgpack
import numpy as np
import pytest
import zmq

ANY_PORT = "tcp://127.0.0.1:*"
COMMAND = [sys.executable, "-m", "streamdoa"]
# Before a command, this gives it a terminal for its output.
WITH_A_TERMINAL = [
    sys.executable,
    "-c",
    "import os, pty, sys; os.environ['TERM'] = 'xterm';"
    "sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))",
]
ON_A_TERMINAL = [*WITH_A_TERMINAL, *COMMAND]
PATIENCE_S = 30


def wait_until(condition, patience_s=PATIENCE_S):
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return value


def run(*arguments, code=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options
    )
    assert done.returncode == code and "Traceback" not in done.stderr, done.stderr
    return done


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def http_get(url):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(url, timeout=10) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def frame(snapshots, **fields):
    return msgpack.packb({"data": np.asarray(snapshots, "<c8").tobytes()} | fields)


class Process:
    def __init__(self, command, folder, **options):
        self._out, self._err = folder / "stdout", folder / "stderr"
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.popen = subprocess.Popen(
                list(map(str, command)), stdout=out, stderr=err, **options
            )

    @property
    def output(self):
        return self._out.read_text(errors="replace")

    @property
    def output_bytes(self):
        return self._out.read_bytes()

    @property
    def log(self):
        return self._err.read_text()

    def expect(self, pattern):
        def found():
            running = self.popen.poll() is None
            match = re.search(pattern, self.log + self.output)
            assert match or running, self.log
            return match

        return wait_until(found)

    def wait(self):
        code = self.popen.wait(PATIENCE_S)
        assert "Traceback" not in self.log, self.log
        return code

    def stop(self, how=signal.SIGTERM):
        self.popen.send_signal(how)
        return self.wait()


class Lab:
    """Owns what a test starts, and ends all of it."""

    def __init__(self, folders):
        self._folders, self._processes, self._sockets = folders, [], []
        self.context = zmq.Context()

    def start(self, *arguments, command=COMMAND, env=None, **options):
        folder = self._folders.mktemp("process")
        process = Process([*command, *arguments], folder, env=os.environ | (env or {}), **options)
        self._processes.append(process)
        return process

    def socket(self, kind, **options):
        socket = self.context.socket(kind)
        self._sockets.append(socket)
        for name, value in (
            {"linger": 0, "rcvtimeo": 1000 * PATIENCE_S, "sndtimeo": 1000 * PATIENCE_S} | options
        ).items():
            setattr(socket, name, value)
        return socket

    def sender(self, endpoint=ANY_PORT, **options):
        socket = self.socket(zmq.XPUB, **{"xpub_nodrop": 1, "xpub_verbose": 1} | options)
        socket.bind(endpoint)
        return socket

    def listener(self, endpoint, *topics, **options):
        socket = self.socket(zmq.SUB, **{"rcvhwm": 0} | options)
        for topic in topics or [b""]:
            socket.subscribe(topic)
        socket.connect(endpoint)
        return socket

    def free_endpoint(self):
        # Not a ZeroMQ socket, which frees its port only some time after it is closed.
        with create_server(("127.0.0.1", 0)) as probe:
            return f"tcp://127.0.0.1:{probe.getsockname()[1]}"

    def node(self, *arguments, source=None, **options):
        """A node with a subscriber, and unless `source` names another, a sender."""
        sender = None if source else self.sender()
        source = source or sender.last_endpoint.decode()
        process = self.start("run", "--input", source, "--output", ANY_PORT, *arguments, **options)
        return self.attach(process, process.expect(r"results on (\S+)\n")[1], sender)

    def attach(self, process, output, sender):
        return Node(process, output, self.listener(output), sender)

    def close(self):
        for process in self._processes:
            process.popen.kill()
            process.popen.wait()
        self.context.destroy(0)


class Node:
    """A running node, once its subscriber and its sender are connected."""

    def __init__(self, process, output, listener, sender):
        self.process, self.output, self.listener, self.sender = process, output, listener, sender
        self.input = sender and sender.last_endpoint.decode()
        self.messages = {b"doa": [], b"packed": [], b"tracks": [], b"signal": [], b"status": []}
        if self.sender:
            self.sender.recv()
        self.status()

    def send(self, payload, topic=b"array"):
        self.sender.send_multipart([topic, payload])

    def _receive(self):
        topic, payload = self.listener.recv_multipart()
        message = msgpack.unpackb(payload)
        if topic == b"status":
            parts = ("processed", "rejected", "dropped", "pending")
            assert message["received"] == sum(message[part] for part in parts)
        self.messages[topic].append(message)

    def take(self, count, topic=b"doa"):
        deadline = time.monotonic() + PATIENCE_S
        while len(self.messages[topic]) < count:
            assert time.monotonic() < deadline, (len(self.messages[topic]), self.process.log)
            self._receive()
        taken, self.messages[topic] = self.messages[topic][:count], self.messages[topic][count:]
        return taken

    def status(self, **expected):
        for _ in range(PATIENCE_S):
            status = self.take(1, b"status")[0]
            if expected.items() <= status.items():
                return status
        pytest.fail(f"{status} never came to hold {expected}")

    def stop(self, how=signal.SIGTERM):
        self.process.popen.send_signal(how)
        status = self.status(state="stopped")
        assert self.process.wait() == 0
        return status
