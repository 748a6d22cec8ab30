"""Whatever other code does to an output's pin, the tick takes it back within 5 ms and records that."""

import pytest

from cellwarden import table_layout
from cellwarden.board import Board
from cellwarden_tools.device import boards
from support import EXAMPLES
from support.board import Bench

pytestmark = pytest.mark.rp2040
WAYS = {
    "PWM": "machine.PWM(gpio, freq=1000, duty_u16=65535)",
    "a level": "machine.Pin(gpio, machine.Pin.OUT, value=1)",
    "an input": "machine.Pin(gpio, machine.Pin.IN, machine.Pin.PULL_UP)",
}
SPARES = Board(boards.load("pico_5s").description | {"spare_outputs": {"warning": 0, "unused": 1}})


def time_taken(bench, gpio, program):
    """For how long the program keeps this pin from being the low output that it was."""
    pin = bench.chip.mcu.gpio[gpio]
    usual, taken = (pin.function_select, pin.value), []
    bench.chip.begin(f"import machine, time\ngpio = {gpio}\ntime.sleep_ms(1)\n{program}")
    for _ in range(2000):
        bench.run(25)
        taken += [bench.mark()] if (pin.function_select, pin.value) != usual else []
    bench.chip.finish()
    assert taken, gpio
    return taken[-1] - taken[0]


@pytest.mark.parametrize("way", ["PWM", *(way for way in list(WAYS)[1:])])
def test_each_kind_of_output_is_taken_back_with_an_event_and_the_gates_stay_on(way):
    bench = Bench(SPARES, "WARN", family=EXAMPLES / "low_cell_warning.py").started()
    mark, pins = bench.mark(), {7: "the bypass of cell 2", 16: "fuse", 12: "pull_vdd", 0: "warning", 1: "unused"}
    for gpio in pins:
        assert time_taken(bench, gpio, WAYS[way]) <= 5000, gpio
    told = [(event["kind"], event["text"].partition(";")[0]) for event in bench.ask("cellwarden.events()")[1:]]
    assert told == [("fault", f"other code had changed GPIO {gpio} ({name})") for gpio, name in pins.items()]
    assert bench.edges_since(mark) == []


def test_a_shift_register_that_other_code_has_filled_is_emptied():
    bench = Bench("pico_10s", "S-8209AAA", 10).started()
    pins = {name: f"machine.Pin({gpio})" for name, gpio in bench.rig.board.outputs.items()}
    bench.rig.on_bypass.append(lambda: bench.rig.bypassed and bench.chip.stop())
    pulses = "".join(f"{pins[name]}.off(); {pins[name]}.on(); " for name in ("shift_clock", "shift_latch"))
    bench.chip.begin(f"import machine, time\ntime.sleep_ms(2)\n{pins['shift_data']}.on(); {pulses}")
    bench.run(50_000)
    assert bench.rig.bypassed
    bench.rig.on_bypass.clear()
    bench.run(5250)
    assert not bench.rig.bypassed


def test_a_change_of_state_that_the_engine_never_reported_reaches_the_gate_within_5_ms():
    bench = Bench("pico_1s", "S-82A1AAC", inputs={"cell1": 2.9, "vm": 0}).started()
    bench.run(2000, vm=0.3)
    bench.chip.begin(f"cellwarden.supervisor.table[{table_layout.STATE}] |= 2\nprint('set')")
    assert bench.chip.run_until(lambda: b"set" in bench.chip.console.received, 1e6, 100)
    bench.run(5000)
    assert bench.gates == (True, False)
    bench.chip.finish()
    assert "was corrected" in bench.ask("cellwarden.events()")[-1]["text"]
