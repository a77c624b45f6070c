import pytest

from tests.alsa import Cards


@pytest.fixture
def cards(tmp_path, monkeypatch):
    made = Cards(tmp_path)
    monkeypatch.setenv("ALSA_CONFIG_PATH", made.env["ALSA_CONFIG_PATH"])
    yield made
    made.close()
