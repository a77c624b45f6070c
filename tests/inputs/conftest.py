import numpy as np
import pytest

from streamdoa.inputs.files import open_file
from streamdoa.inputs.hints import FileSettings, Hints


@pytest.fixture
def load():
    """A file's snapshots, read in two parts, and the opened file."""

    def read(path, sensors=None, real=False, **settings):
        file = open_file(path, Hints(FileSettings(**settings), sensors, real))
        cuts = [(0, 1), (1, file.snapshots)][: min(file.snapshots, 2)]
        return np.concatenate([file.read(*cut) for cut in cuts]), file

    return read
