"""One test of behaviour, through the one interface, on each model of a board, with each port."""

import pytest

from cellwarden.rules import status_names
from cellwarden.settings import Settings
from cellwarden_tools.device import boards, build

ON = (True, True)
REST = {"cell1": 3.5, "vini": 0, "vm": 0, "rail_good": 1}


def rig(settings):
    from cellwarden_tools.emulator.rig import Rig

    return Rig(board := boards.load("pico_1s"), build.tree(board, settings))


def stand_in(settings):
    from cellwarden_tools.emulator.esp32_stand_in import Esp32StandIn, tree

    return Esp32StandIn(board := boards.load("esp32_1s"), tree(board, settings))


def host_pico(settings):
    from cellwarden_tools.emulator.host_board import HostBoard

    return HostBoard(boards.load("pico_1s"), settings)


def host_esp32(settings):
    from cellwarden_tools.emulator.host_board import HostBoard

    return HostBoard(boards.load("esp32_1s"), settings)


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(rig, marks=pytest.mark.rp2040),
        pytest.param(stand_in, marks=pytest.mark.rp2040),
        host_pico,
        host_esp32,
    ],
)
def test_an_overload_and_a_flat_cell_are_cut_in_the_datasheets_windows_and_released(make):
    model = make(Settings("S-82A1AAC"))
    model.set(REST)
    while model.gates != ON:
        assert model.now_us < 4e6
        model.run(10_000)
    model.run(20_000)
    faults = [
        ({"vini": 0.05, "vm": 3.4}, "discharge_overcurrent_1", 16_000),
        ({"cell1": 2.7, "vm": 0.1}, "overdischarge", 32_000),
    ]
    for inputs, status, typical_us in faults:
        model.set(inputs)
        ((time, gate, on),) = model.run(1.5 * typical_us)
        assert (gate, on) == ("do", False) and 0.7 * typical_us <= time <= 1.3 * typical_us
        assert status_names(model.statuses) == [status]
        model.set(REST)
        model.run(10_000)
        assert model.gates == ON and model.statuses == 0
