"""Sound cards without hardware: ALSA's `file` PCMs, which the real PortAudio opens."""

import fcntl
import os
from ctypes.util import find_library
from itertools import count

import numpy as np
import pytest

needs_portaudio = pytest.mark.skipif(
    not (find_library("portaudio") and find_library("asound")),
    reason="PortAudio for ALSA (libportaudio2) is not installed",
)
# PortAudio 19.6 aborts if every PCM that it lists can be opened.
UNUSABLE = "pcm.unusable { type hw; card 31 }"


class Cards:
    """These are all that a process with `env` sees. They run as fast as their files allow."""

    def __init__(self, folder):
        self._folder, self._pcms, self._fifos = folder, {}, []
        self._seconds = count()
        self.env = {"ALSA_CONFIG_PATH": str(folder / "alsa.conf")}
        self._write()

    def microphones(self, name, samples, channels=None):
        """With `channels` it has just so many, as hardware does. Without, it claims 128."""
        path = self._folder / f"{name}.in"
        np.asarray(samples, "<f4").tofile(path)
        self._add(name, f'file "/dev/null"; infile "{path}"', channels)

    def paced_microphones(self, name):
        """It delivers what is written to the descriptor, and its driver hangs in between."""
        os.mkfifo(path := self._folder / f"{name}.in")
        self._fifos.append(os.open(path, os.O_RDWR))
        fcntl.fcntl(self._fifos[-1], fcntl.F_SETPIPE_SZ, 1 << 20)  # ALSA takes no short reads.
        self._add(name, f'file "/dev/null"; infile "{path}"', None)
        return self._fifos[-1]

    def loudspeaker(self, name):
        """The file of the 32-bit floats that it plays."""
        self._add(name, f'file "{self._folder / name}.out"', None)
        return self._folder / f"{name}.out"

    def remove(self, name):
        del self._pcms[name]
        self._write()

    def close(self):
        for descriptor in self._fifos:
            os.close(descriptor)

    def _add(self, name, files, channels):
        slave = "type null"
        if channels:
            bindings = (f"bindings.{c} {{ slave a; channel {c} }}" for c in range(channels))
            inner = f"slaves.a {{ pcm {{ type null }}; channels {channels} }}"
            # Alone, `multi` would keep its channels apart, and `file` would fill them wrongly.
            slave = f"type copy; slave.pcm {{ type multi; {inner}; {' '.join(bindings)} }}"
        self._pcms[name] = f'pcm."{name}" {{ type file; {files}; slave.pcm {{ {slave} }} }}'
        self._write()

    def _write(self):
        # ALSA reads a file again only if its inode or its whole second has changed.
        (new := self._folder / "new.conf").write_text("\n".join([*self._pcms.values(), UNUSABLE]))
        os.utime(new, (next(self._seconds),) * 2)
        new.replace(self.env["ALSA_CONFIG_PATH"])
