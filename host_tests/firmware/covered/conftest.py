"""The tests in this folder run the firmware under CPython, where its branches can be counted."""

from functools import partial

import pytest

from firmware.covered.stand_ins.whole_pico import WholePico
from support.host_firmware import HostFirmware


@pytest.fixture
def start(monkeypatch):
    """Starts the firmware: `start(board, part, cells, overrides, inputs=..., family=...)`."""
    return partial(HostFirmware, monkeypatch)


@pytest.fixture
def flash(monkeypatch):
    """Gives a Pico with the firmware on it, for `boot()`: `flash(board, part, cells, overrides, family=...)`."""
    return partial(WholePico, monkeypatch)
