from pathlib import Path

import pytest

from waitstream.errors import InvalidConfig
from waitstream.settings import Settings, load_settings


def test_a_flag_wins_over_its_variable(monkeypatch):
    monkeypatch.setenv("WAITSTREAM_PORT", "9001")
    monkeypatch.setenv("WAITSTREAM_WORKERS", "3")
    settings = load_settings(port=0, workers=None)
    assert (settings.host, settings.port, settings.workers) == ("127.0.0.1", 0, 3)


def test_a_bad_value_is_named_as_the_user_gave_it(monkeypatch):
    with pytest.raises(InvalidConfig, match="--workers"):
        load_settings(workers=0)
    monkeypatch.setenv("WAITSTREAM_MAX_ROWS", "many")
    with pytest.raises(InvalidConfig, match="WAITSTREAM_MAX_ROWS"):
        load_settings()


def test_every_setting_is_documented():
    manual = "".join(page.read_text() for page in (Path(__file__).parents[1] / "docs").glob("*.md"))
    assert [
        name for name in Settings.model_fields if f"WAITSTREAM_{name.upper()}" not in manual
    ] == []


def test_the_variable_that_kubernetes_sets_for_a_service_is_not_the_port(monkeypatch):
    monkeypatch.setenv("WAITSTREAM_PORT", "tcp://10.0.0.11:80")
    assert load_settings().port == 8000
