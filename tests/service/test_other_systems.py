"""What differs off Linux, as far as Linux can stand in."""

import os
import sys
from contextlib import closing

import pytest

from streamdoa.recorder.rotation import NewFile
from streamdoa.transport import outlet
from tests.services import ANY_PORT


def test_recordings_are_opened_as_binary(monkeypatch, tmp_path):
    binary, asked, real_open = 1 << 29, [], os.open

    def windows_open(path, flags, mode):
        asked.append(flags)
        return real_open(path, flags & ~binary, mode)

    monkeypatch.setattr(os, "O_BINARY", binary, raising=False)
    monkeypatch.setattr(os, "open", windows_open)
    NewFile(tmp_path / "a.sdoa", 0).close()
    assert asked[0] & binary


@pytest.mark.parametrize(("platform", "warnings"), [("darwin", 2), ("linux", 0)])
def test_limits_that_cannot_be_enforced_are_named(monkeypatch, tmp_path, platform, warnings):
    said = []
    monkeypatch.setattr(sys, "platform", platform)
    monkeypatch.setattr(outlet.log, "warning", said.append)
    for endpoint, options in (
        (ANY_PORT, {"queue_bytes": 9}),
        (f"ipc://{tmp_path}/a", {"lossless": True}),
    ):
        with closing(outlet.Outlet(endpoint, **options)):
            pass
    assert len(said) == warnings and all("only on Linux" in text for text in said)
