"""The line that says what long work is doing."""

import pytest

import lifezoo as lz
from lifezoo.inference import progress


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_UPDATES", 0.001)


def shown(capsys, **options):
    lz.fit(lz.models.lognormal(lz.dataset("guinea_pigs")), seed=1, **options)
    return capsys.readouterr().err


def test_a_terminal_sees_the_steps_and_is_left_clean(impatient, monkeypatch, capsys):
    monkeypatch.setattr(progress.Console, "is_terminal", True)
    text = shown(capsys)
    assert "searching for modes" in text and "sampling" in text and text.endswith("\r\x1b[K")
    assert shown(capsys, progressbar=False) == ""


def test_a_pipe_sees_nothing(impatient, monkeypatch, capsys):
    monkeypatch.setattr(progress.Console, "is_terminal", False)
    assert shown(capsys) == ""
