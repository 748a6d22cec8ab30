"""The ESP32 port, on real MicroPython against a stand-in `machine`. No ESP32's timing is measured here."""

from textwrap import dedent

import pytest

from cellwarden.board import Board
from cellwarden.settings import Settings
from cellwarden_tools import boards, build
from support import micropython

pytestmark = pytest.mark.micropython


@pytest.fixture
def story(tmp_path):
    def run(board, part, source):
        board = boards.load(board) if isinstance(board, str) else board
        build.write(build.tree(board, Settings(part)), tmp_path)  # this also cross-compiles for xtensawin
        (tmp_path / "story.py").write_text(dedent(source))
        return micropython("on_esp32.py", tmp_path)

    return run


def test_late_bunched_and_dropped_callbacks_do_not_stretch_a_delay(story):
    edges, dropped, status = story("esp32_1s", "S-82A1AAC", """
        cellwarden = boot()
        volts["cell1"], began = 4.5, World.now
        for _ in range(300):
            World.run(2600, busy=True)
            World.run(1400)
        result = [edges("co", began), World.dropped, cellwarden.status().data]
    """)  # fmt: skip
    assert [level for _, level in edges] == [0] and edges[0][0] == pytest.approx(1e6, abs=6000)
    assert dropped > 100 and status["status"] == ["overcharge"]


def test_a_long_gap_is_a_stall_and_stops_the_heartbeat_and_the_watchdogs_food(story):
    gate, beats, starved, stalls = story("esp32_1s", "S-82A1AAC", """
        cellwarden = boot()
        began = World.now + 1
        World.run(30_000, busy=True)
        beats, starved = edges("heartbeat", began), World.now - World.watchdog_fed
        World.run(300_000)
        result = [edges("do", began), beats, starved, cellwarden.timing().stalls]
    """)  # fmt: skip
    assert (beats, stalls) == ([], 1) and starved >= 30_000
    assert [level for _, level in gate] == [0, 1] and 240_000 < gate[1][0] - gate[0][0] < 260_000


def test_the_comparator_latch_is_a_short_circuit_that_outlives_a_reset(story):
    before, after, gate = story("esp32_1s", "S-82A1AAC", """
        cellwarden = boot()
        World.levels[35], volts["vm"] = 1, 3.5
        World.run(500)
        World.levels[35], began = 0, World.now
        before = cellwarden.status().status
        World.reset_cause = 5
        after = boot().status().status
        volts["vm"] = 0
        World.run(5000)
        result = [before, after, edges("do", began)]
    """)  # fmt: skip
    assert before == after == ["short_circuit"]
    assert len(gate) == 1 and gate[0][0] > 20_000


def test_five_cells_are_scanned_balanced_configured_and_saved(story):
    cells, bypassed, part = story("esp32_5s", "S-8209AAA", """
        volts.update(cell1=3.1, cell2=4.07, cell3=3.3, cell4=3.4, cell5=4.08)
        cellwarden = boot()
        cellwarden.configure(cells=5)
        cellwarden.save()
        cellwarden = boot()
        pins = sorted({gpio for _, gpio, _ in World.edges if gpio in board["balance"]})
        result = [cellwarden.readings().cells, pins, cellwarden.status().part]
    """)  # fmt: skip
    assert cells == pytest.approx([3.1, 4.07, 3.3, 3.4, 4.08], abs=0.006)
    assert (bypassed, part) == ([17, 21], "S-8209AAA")


def test_an_exception_in_the_tick_turns_the_gates_off_and_ctrl_c_does_not_stop_it(story):
    after_interrupt, after_error = story("esp32_1s", "S-82A1AAC", """
        boot()
        result = []
        for error in (KeyboardInterrupt, OSError):
            def broken(gpio):
                World.microvolts = microvolts
                raise error
            World.microvolts = broken
            try:
                World.run(1000)
            except error:
                World.run(5000)
            result.append([World.levels[25], World.levels[26]])
    """)  # fmt: skip
    assert (after_interrupt, after_error) == ([1, 1], [0, 0])


def test_the_tick_itself_allocates_nothing(story):
    assert story("esp32_5s", "S-8245BAB", """
        import micropython
        World.levels.update({22: 1, 23: 1, 13: 1})
        boot()
        World.microvolts, World.edges = lambda gpio: 1_200_000, Module(append=lambda edge: None)
        esp32_stand_in.Pin.value = lambda pin, level=None: 1
        esp32_stand_in.RTC.memory = lambda rtc, data: None
        port, result = sys.modules["cellwarden.supervisor"].port, 0
        micropython.heap_lock()
        while result < 200:
            World.now += 250
            port._tick()
            result += 1
        micropython.heap_unlock()
    """) == 200  # fmt: skip


def without(*names):
    description = dict(boards.load("esp32_1s").description)
    for name in names:
        description.pop(name, None)
        description |= {key: {k: v for k, v in description[key].items() if k != name} for key in ("inputs", "outputs")}
    return Board(description)


@pytest.mark.parametrize(
    ("board", "part", "guaranteed"),
    [
        ("esp32_1s", "S-82A1AAC", True),
        ("esp32_1s", "S-82A1AAE", False),
        (without("short_latch"), "S-82A1AAC", False),
        (without("heartbeat"), "S-82A1AAC", False),
    ],
)
def test_the_status_says_when_the_short_circuit_time_is_not_guaranteed(story, board, part, guaranteed):
    text = story(board, part, "result = str(boot().status())")
    assert ("short-circuit time is not guaranteed" not in text) == guaranteed


def test_the_bare_board_takes_made_up_inputs(story):
    assert story("esp32_bare", "S-8253CAA", """
        cellwarden = boot()
        result = [World.levels[2], cellwarden.inputs(ctl="open").status, World.levels[2]]
    """) == [1, ["charge_inhibit", "discharge_inhibit"], 0]  # fmt: skip
