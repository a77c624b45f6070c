"""CURVE encryption. A socket that binds is the server, and one that connects is the client."""

import os
import re
import struct
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.utils import z85

from streamdoa.errors import InputError
from streamdoa.logs import LimitedLog, log
from streamdoa.text import read_text

PUBLIC_SUFFIX, SECRET_SUFFIX = ".key", ".key_secret"
_KEY_LINE = r"""^\s*{}-key\s*=\s*["']([0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{{}}@%$#]{{40}})["']\s*$"""


@dataclass(frozen=True)
class Curve:
    """The key files that encrypt a `Publisher` or a `Subscriber`. `streamdoa keygen` writes them.

    Args:
        key: The file of this program's own secret key.
        allow: For a socket that binds, the public keys of its clients, as a file or a folder.
        server: For a socket that connects, the file of the other end's public key.
    """

    key: str | Path | None = None
    allow: str | Path | None = None
    server: str | Path | None = None

    def __repr__(self) -> str:
        # No values: a caller may have given a secret key itself in place of its file.
        given = [name for name, value in vars(self).items() if value]
        return f"<Curve: with {', '.join(given)}>" if given else "<Curve: no encryption>"

    def check(self, binds: bool, connects: bool, of: str = "Curve's ") -> None:
        """Internal: refuse keys that protect none of a program's sockets. `of` starts each name."""
        if (self.allow or self.server) and not self.key:
            raise InputError(f"{of}allow and {of}server need {of}key, our secret key")
        if self.key and not (binds and self.allow) and not (connects and self.server):
            needed = [f"{of}allow for the socket that binds"] * binds
            needed += [f"{of}server for the socket that connects"] * connects
            raise InputError(f"{of}key encrypts nothing without {' or '.join(needed)}")


class AllowList:
    """Answers libzmq's question whether a client's key is listed."""

    def __init__(self, place: Path) -> None:
        files = sorted(place.glob(f"*{PUBLIC_SUFFIX}")) if place.is_dir() else [place]
        if not files:
            raise InputError(f"{place} holds no {PUBLIC_SUFFIX} file, so no client could connect")
        self._keys = {read_key(file, "public") for file in files}
        self._log = LimitedLog()

    def callback(self, domain: str, key: bytes) -> bool:
        if key not in self._keys:
            self._log.warning("key", f"refused a client with the unlisted key {key.decode()}")
        return key in self._keys


def use_own_key(socket: zmq.Socket[bytes], path: Path) -> None:
    secret = read_key(path, "secret")
    if os.name == "posix" and path.stat().st_mode & 0o007:
        log.warning("other users can read %s: chmod 600 it", path)
    socket.curve_secretkey, socket.curve_publickey = secret, zmq.curve_public(secret)


def read_key(path: Path, kind: str) -> bytes:
    """A key from a certificate in ZeroMQ's usual text format."""
    found = re.search(_KEY_LINE.format(kind), read_text(path), re.MULTILINE)
    try:
        if found and z85.encode(z85.decode(found[1])):
            return found[1].encode()
    except (struct.error, ValueError):
        pass
    suffix = SECRET_SUFFIX if kind == "secret" else PUBLIC_SUFFIX
    raise InputError(f"{path} holds no {kind} key: give a {suffix} file from `streamdoa keygen`")


def write_keys(stem: Path) -> tuple[Path, Path]:
    """A new pair of files. The secret one is private from the moment it exists."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    paths = Path(f"{stem}{PUBLIC_SUFFIX}"), Path(f"{stem}{SECRET_SUFFIX}")
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and keys are never overwritten")
    stem.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    shared = f'curve\n    public-key = "{public}"\n'
    texts = shared, f'{shared}    secret-key = "{secret}"\n'
    for path, text, mode in zip(paths, texts, (0o644, 0o600), strict=True):
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(text)
    return paths
