"""The RP2040's outputs, against "When the tick stops" and "When other code takes a pin" in `docs/safety.md`."""

import pytest

from cellwarden import engine, supervisor, table_layout
from cellwarden.board import Board
from cellwarden.ports.rp2 import port_layout
from cellwarden_tools.device import boards
from cellwarden_tools.emulator.waveforms import Chopped
from firmware.covered.stand_ins import pio
from support import EXAMPLES

ON, OFF = (True, True), (False, False)
CO, DO, WARNING, FAULT = 21, 22, 9, 25  # their GPIOs
QUICK_BALANCING = {"tdet": 0.014, "trel": 0.014}


def with_a_warning(flash):
    """A board whose spare output is on."""
    family = (EXAMPLES / "low_cell_warning.py").read_text()
    pico = flash(str(EXAMPLES / "pico_1s_with_spares.json"), "WARN", None, {"twarn": 0.002}, family=family)
    pico.set({"cell1": 3.2})
    assert pico.boot().asserted["warning"] and pico.gates == ON
    return pico


def bypasses_seen(pico, ticks=20):
    """A bypass is off while its cell is measured, so this watches for a whole scan."""
    cells = 0
    for _ in range(ticks):
        pico.run(250)
        cells |= pico.bypassed
    return cells


def test_gates_that_are_on_when_low_are_driven_so_and_give_no_pulse_at_a_start(flash):
    pico = flash(Board(boards.load("pico_1s").description | {"active_low": ["co", "do"]}), "S-82A1AAC")
    pico.set({"cell1": 4.5})
    pico.boot()
    assert (pico.pins.levels[CO], pico.pins.levels[DO]) == (1, 0)
    assert [(name, on) for _, name, on in pico.edges if name in ("co", "do")] == [("do", True)]


def test_when_the_tick_stops_the_gates_and_spare_outputs_drop_in_half_a_millisecond_and_the_watchdog_has_2_s(flash):
    pico = with_a_warning(flash)
    pico.run(pico.until_next_tick_us() + 1)
    pico.timer, stopped_us = None, pico.now_us
    assert pico.run(400) == [] and len(pico.run(100)) == 2
    pico.run(35)
    assert not pico.asserted["warning"]
    assert pico.watchdog_runs_out_us - stopped_us == pytest.approx(2e6, abs=250)


def test_a_watchdog_that_other_code_has_taken_over_is_not_fed(flash):
    pico = flash("pico_1s", "S-82A1AAC").boot()
    supervisor.port.leave_watchdog()
    runs_out_us = pico.watchdog_runs_out_us
    assert pico.run(2000) == [] and pico.watchdog_runs_out_us == runs_out_us


def test_the_tick_takes_the_one_reading_that_other_code_waits_for(flash):
    pico = flash("pico_1s", "S-82A1AAC").boot()
    port, cell = supervisor.port._words, pico.board.channels["cell1"]
    port[port_layout.PORT_READINGS + cell["gpio"] - 26], port[port_layout.PORT_READING_IS_WANTED] = -1, 1
    pico.run(300)
    counts = round((3.5 - cell["volts_at_zero"]) / cell["volts_per_count"])
    assert list(port[port_layout.PORT_READINGS : port_layout.PORT_SIZE]) == [0, 0, counts, 0, 0]


def test_a_short_pause_is_no_stall_and_after_a_long_one_all_comes_back_with_the_quiet_spell(flash):
    pico = with_a_warning(flash)
    pico.run(pico.until_next_tick_us() - 1)
    pico.hold_interrupts_off(190)
    assert pico.run(2000) == [] and pico.timing().stalls == 0
    pico.hold_interrupts_off(3000)
    assert pico.gates == OFF and not pico.asserted["warning"]
    assert [time for time, _, _ in pico.run(255_000)] == pytest.approx([250_000] * 2, abs=1000)
    assert pico.asserted["warning"] and [event.kind for event in pico.events()[-2:]] == ["stall", "start"]


@pytest.mark.parametrize("gpio", [CO, DO])
def test_a_gates_pin_is_taken_back_and_both_gates_go_off(flash, gpio):
    pico = flash("pico_1s", "S-82A1AAC").boot()
    pico.machine.Pin(gpio, pico.machine.Pin.OUT, value=1)
    pico.run(5000)
    assert pico.gates == OFF and pico.events()[-1].kind == "fault"


@pytest.mark.parametrize("hertz", [125_000_000, 48_000_000])
def test_even_a_busy_tick_reads_its_pins_back_every_5_ms(flash, hertz):
    pico = flash("pico_1s", "S-82A1AAC", None, {"tdiov1": 1}, hertz=hertz).boot()
    pico.set({"vini": Chopped(0.1, 1300, 0.5, 0.05)})
    for _ in range(4):
        pico.machine.Pin(FAULT, pico.machine.Pin.IN)
        taken_us = pico.now_us
        while pico.pins.levels[FAULT] is None:
            assert pico.now_us - taken_us < 5100
            pico.run(50)
    assert pico.gates == ON


@pytest.mark.parametrize(
    ("word", "value"),
    [
        (pio.CONTROL, 0),
        (pio.DIVIDER, 65535 << 16),
        (pio.EXECUTION, 1 << 30),
        (pio.PINS, 2 << 29),
        (pio.MEMORY + 31, 31),
    ],
    ids=["stopped", "slowed", "wrapped elsewhere", "on other pins", "in an endless loop"],
)
def test_a_dead_man_that_was_changed_turns_both_gates_off(flash, word, value):
    pico = flash("pico_1s", "S-82A1AAC").boot()
    pico.pins.pio.write(word, value)
    pico.run(5000)
    assert pico.gates == OFF and "changed the dead-man" in pico.status().reasons[0]


def test_a_dead_man_whose_program_was_overwritten_is_whole_again_in_5_ms(flash):
    pico = with_a_warning(flash)
    pico.pins.pio.memory[29:31] = [0xE020, 0xE020]  # set x, 0
    pico.run(5000)
    pico.hold_interrupts_off(600)
    assert pico.gates == OFF and not pico.asserted["warning"]


def test_a_gate_that_the_dead_man_dropped_without_a_stall_is_a_fault(flash):
    pico = flash("pico_1s", "S-82A1AAC").boot()
    pico.pins.pio.write(pio.INSTRUCTION, 0xA003)  # mov pins, null
    assert pico.gates == (False, True)
    pico.run(5500)
    assert pico.gates == OFF and pico.events()[-1].kind == "fault"


@pytest.mark.parametrize(
    ("gpio", "level", "take"),
    [
        (FAULT, 0, lambda machine: machine.Pin(FAULT).on()),
        (FAULT, 0, lambda machine: machine.Pin(FAULT, machine.Pin.IN)),
        (FAULT, 0, lambda machine: machine.mem32.__setitem__(0x40014004 + 8 * FAULT, 4)),
        (WARNING, 1, lambda machine: machine.Pin(WARNING, machine.Pin.OUT, value=0)),
    ],
    ids=["its level", "its direction", "for PWM", "a spare output"],
)
def test_any_other_output_is_taken_back_and_recorded_while_the_gates_stay_on(flash, gpio, level, take):
    pico = with_a_warning(flash)
    assert pico.pins.levels[gpio] == level
    take(pico.machine)
    assert pico.pins.levels[gpio] != level
    assert pico.run(5000) == [] and pico.pins.levels[gpio] == level
    pico.run(5000)
    assert pico.events()[-1].kind == "fault" and f"GPIO {gpio}" in pico.events()[-1].text


def test_outputs_that_differ_from_the_state_are_right_again_in_5_ms(flash):
    pico = with_a_warning(flash)
    supervisor.table[table_layout.OUTPUTS] = engine.DO_OFF
    assert [(gate, on) for _, gate, on in pico.run(5000)] == [("do", False), ("do", True)]
    assert pico.asserted["warning"]


def test_the_shift_register_bypasses_the_high_cells_and_is_filled_anew_every_5_ms(flash):
    pico = flash("pico_10s", "S-8209AAA", 10, QUICK_BALANCING).boot()
    pico.set({"cell1": 4.07, "cell8": 4.07})
    pico.run(25_000)
    assert bypasses_seen(pico) == 0b0010000001
    pico.set(pico.rest)
    pico.run(30_000)
    pico.shift_register.latched = 0b1111
    pico.run(5250)
    assert bypasses_seen(pico) == pico.shift_register.latched & 0b1111 == 0


@pytest.mark.parametrize("board", ["pico_5s", "pico_10s"])
def test_the_gates_and_the_bypasses_are_off_while_the_clock_stands_still(flash, board):
    pico = flash(board, "S-8209AAA", 5, QUICK_BALANCING).boot()
    pico.set({"cell2": 4.07})
    while not pico.bypassed:
        assert pico.run(250) == [] and pico.now_us < 50_000
    pico.machine.lightsleep(100)
    assert (pico.while_asleep.gates, pico.while_asleep.bypassed) == (OFF, 0)
    pico.run(5000)
    assert pico.gates == OFF and "put the board to sleep" in pico.status().reasons[0]


def test_a_spare_output_is_off_while_the_clock_stands_still(flash):
    pico = with_a_warning(flash)
    pico.machine.lightsleep(100)
    assert not pico.while_asleep.asserted["warning"]


def test_a_control_pin_is_read(flash):
    pico = flash("pico_5s", "S-8245BAB").boot()
    pico.set({"ctlc": 0})
    assert [(gate, on) for _, gate, on in pico.run(2000)] == [("co", False)]


def test_the_worst_tick_is_reported(flash):
    pico = flash("pico_1s", "S-82A1AAC").boot()
    pico.set({"vini": 0.3, "vm": 3.4})
    pico.run(2000)
    assert pico.timing().worst_us == pytest.approx(max(pico.interrupt_lengths_us), abs=12)  # less the way in


def test_a_second_cells_trip_is_kept_though_it_changes_no_status_and_no_output(flash):
    pico = flash("pico_5s", "S-8209AAA", 5, QUICK_BALANCING).boot()
    for cell, cells in (("cell2", 0b00010), ("cell4", 0b01010)):
        pico.set({cell: 4.2})
        pico.run(30_000)
        assert pico.gates == (False, True) and supervisor.port.kept().cell_latches == cells
