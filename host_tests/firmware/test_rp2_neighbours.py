"""The firmware beside other users of the chip, and on other chips and versions."""

import pytest

from cellwarden.board import Board
from cellwarden_tools.device import boards
from support.board import STOP_TIMER, Bench, has_radio

pytestmark = pytest.mark.rp2040
ON, OFF = (True, True), (False, False)
PROGRAM = "import rp2\n@rp2.asm_pio()\ndef idle():\n nop()\n nop()\n nop()\n"


def dead_man_works(bench):
    return bench.gates == ON and len(bench.pause(1000)) == 2


def test_a_pico_w_protects_with_its_radio_on_and_other_picos_light_their_led(started_pico):
    bench = started_pico
    if not has_radio():
        bench.run(10_000, cell1=5.3)
        assert bench.rig.asserted["fault"]
        return
    from rp2040py.external.cyw43 import Cyw43439

    radio = Cyw43439()
    radio.attach(bench.chip.mcu)
    radio.bus.nat_bridge = None  # nothing of this leaves the emulator
    mark = bench.mark()
    assert bench.repl("import network\nwlan = network.WLAN()\nwlan.active(True)\nprint(wlan.active())") == "True"
    assert bench.edges_since(mark) == [] and dead_man_works(bench)
    assert bench.chip.run_until(lambda: bench.gates == ON, 300_000)
    assert bench.repl("machine.Pin('LED').on()\nprint(wlan.active())") == "True"
    assert any("GPIO 25" in note for note in bench.ask("cellwarden.status()")["notes"])
    bench.soft_reset()
    assert dead_man_works(bench.started())


@pytest.mark.parametrize("gpio", [23, 24, 25, 29])
def test_only_a_pico_w_refuses_a_board_that_uses_one_of_the_radios_pins(gpio):
    description = boards.load("pico_1s").description
    outputs = description["outputs"] | {"fault": 14, "pull_vdd": gpio}
    status = Bench(Board(description | {"outputs": outputs}), "S-82A1AAC").ask("cellwarden.status()")
    assert (f"GPIO {gpio} is the radio's" in " ".join(status["reasons"]), status["do"]) == (
        has_radio(),
        not has_radio(),
    )


def test_a_users_pio_program_runs_beside_the_dead_man(started_pico):
    bench = started_pico
    mark = bench.mark()
    bench.repl(PROGRAM + "rp2.StateMachine(4, idle, freq=2000).active(1)")
    bench.run(5000)
    assert bench.edges_since(mark) == [] and dead_man_works(bench)


@pytest.mark.parametrize(
    "meddling",
    [
        PROGRAM + "import _rp2\n_rp2.PIO(1).remove_program()\nrp2.StateMachine(4, idle, freq=2000)",
        PROGRAM + "import _rp2\n_rp2.StateMachine(7, idle, freq=2000).active(1)",
        "import _rp2\n_rp2.StateMachine(7).active(0)",
    ],
    ids=["its instructions", "its state machine", "its clock"],
)
def test_code_that_disarms_the_dead_man_turns_the_gates_off_and_is_named(started_pico, meddling):
    bench = started_pico
    bench.repl(meddling)
    bench.run(6000)
    assert bench.gates == OFF and bench.run(300_000) == []
    status = bench.ask("cellwarden.status()")
    assert (status["co"], status["do"], status["protecting"]) == (False, False, False)
    assert "dead-man" in status["reasons"][0] and bench.ask("cellwarden.events()")[-1]["kind"] == "fault"
    bench.soft_reset()
    assert dead_man_works(bench.started())


def test_a_gate_that_other_code_drives_is_taken_back():
    bench = Bench("pico_1s", "S-82A1AAC", inputs={"cell1": 2.5, "vm": 2.5}).started()
    bench.repl("machine.Pin(22, machine.Pin.OUT, value=1)")
    bench.run(6000)
    (on, _, _), (off, _, _) = bench.edges_since(0, ["do"])
    assert off - on < 5200 and bench.gates == OFF
    assert "other code took a gate's pin" in bench.ask("cellwarden.events()")[1]["text"]


def test_status_gives_the_gates_as_their_pins_are(started_pico):
    bench = started_pico
    bench.repl("cellwarden.status()\n" + STOP_TIMER)
    bench.repl("machine.Pin(22, machine.Pin.OUT, value=1)")
    status = bench.ask("cellwarden.status()")
    assert (status["co"], status["do"]) == bench.gates == (False, True)
    assert any("DO's pin is on" in reason for reason in status["reasons"])


def test_code_that_uses_the_adcs_registers_without_pause_cannot_hide_an_overload(started_pico):
    bench = started_pico
    bench.chip.begin("import machine\nwhile True: machine.mem32[0x4004E000] = 4 << 12")  # it selects the thermometer
    assert bench.run(20_000) == []
    ((time, gate, _),) = bench.run(30_000, vini=0.05, vm=3.5)
    assert gate == "do" and 11_200 <= time <= 20_800
