"""A pause of the tick, of any length, neither leaves the gates off nor hides a fault."""

import pytest

from support.board import Bench

pytestmark = pytest.mark.rp2040
ON = (True, True)
QUIET_SPELL_US = 250_000
LOGGER = b"""
import time
while True:
    with open("log", "w") as file:
        file.write("x" * 2000)
    time.sleep_ms(100)
"""


@pytest.mark.parametrize("length", [150, 500, *(each for each in (250, 350, 420, 470, 550, 700))])
def test_after_a_pause_at_any_phase_the_gates_never_moved_or_come_back_with_an_event(started_pico, length):
    bench, drops = started_pico, 0
    for phase in range(0, 250, 25):
        bench.run(250 - bench.mark() % 250 + phase)
        if bench.pause(length) + bench.run(2000):
            drops += 1
            assert bench.chip.run_until(lambda: bench.gates == ON, QUIET_SPELL_US + 10_000), phase
            bench.run(1000)
    assert [event["kind"] for event in bench.ask("cellwarden.events()")] == ["start"] + ["stall", "start"] * drops
    assert drops == 0 or length > 200, "an ordinary late tick must pass"


def test_an_s_8244_asserts_while_main_py_saves_a_file_more_often_than_its_delay():
    logging = {"change_files": lambda files: files.update({"main.py": LOGGER})}
    bench = Bench("pico_5s", "S-8244AAA", None, {"c_ict": "33nF"}, **logging).started()
    bench.run(495_000, cell2=4.6)
    assert not bench.rig.asserted["fuse"]
    assert bench.chip.run_until(lambda: bench.rig.asserted["fuse"], 600_000)


@pytest.mark.parametrize(("gap", "left"), [(90_000, 50_000), (110_000, 150_000)])
def test_a_gap_never_counts_towards_the_fuse_and_one_over_100_ms_restarts_its_delay(gap, left):
    bench = Bench("pico_5s", "S-8244AAA", None, {"c_ict": "10nF"}).started()
    bench.run(100_000, cell1=4.6)
    bench.pause(gap)
    bench.run(left)
    assert not bench.rig.asserted["fuse"]
    bench.run(10_000)
    assert bench.rig.asserted["fuse"]


def test_a_cell_that_recovered_during_a_gap_starts_the_fuses_delay_anew():
    bench = Bench("pico_5s", "S-8244AAA", None, {"c_ict": "10nF"}).started()
    bench.run(140_000, cell1=4.6)
    bench.pause(20_000, cell1=4.0)
    bench.run(10_000)
    bench.run(150_000, cell1=4.6)
    assert bench.edges_since(0, ["fuse"]) == []


@pytest.mark.parametrize(
    ("board", "part", "load", "delay"),
    [
        ("pico_1s", "S-82A1AAC", ({"vini": 0.05, "vm": 0.1}, {"vini": 0, "vm": 3.5}), 16_000),
        ("pico_5s", "S-8253DAA", ({"vm": 0.4}, {"vm": 10.5}), 9000),
    ],
)
def test_stalls_cannot_hide_an_overload_since_its_timer_only_waits_for_the_gates(board, part, load, delay):
    bench = Bench(board, part).started()
    mark = bench.mark()
    bench.attach_load(*load)
    for _ in range(2):
        bench.run(0.35 * delay)
        bench.pause(2000)
        assert bench.chip.run_until(lambda: bench.gates == ON, 2 * QUIET_SPELL_US, 100)
    bench.run(delay)
    conducting = sum(-time if on else time for time, _, on in bench.edges_since(mark, ["do"]))
    assert not bench.gates[1] and delay - 500 <= conducting <= delay + 2 * 750
    assert bench.ask("cellwarden.status()")["status"] == ["discharge_overcurrent_1"]


@pytest.mark.quick
def test_gates_that_come_back_into_a_short_are_cut_inside_its_window(started_pico):
    bench = started_pico
    bench.pause(2000)
    bench.attach_load({"vini": 0.4}, {"vini": 0, "vm": 3.5})
    on, off = [time for time, gate, _ in bench.run(QUIET_SPELL_US + 10_000) if gate == "do"]
    assert 196 <= off - on <= 340
