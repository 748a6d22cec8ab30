"""`configure` and `save` on the emulated RP2040, seen at the pins and in the flash."""

import pytest

from cellwarden.board import Board, store
from cellwarden_tools.device import boards
from cellwarden_tools.link import monitor
from support.board import EMPTY_DISK, FILL_DISK, Bench, has_planned, leave_free_blocks, split_the_heap, with_main

pytestmark = pytest.mark.rp2040
ON = (True, True)
MOVE_VCU = """
import cellwarden, time
while True:
    for vcu in %r:
        cellwarden.configure(vcu=vcu)
        time.sleep_ms(300)
"""


def stored(bench):
    return store.decode(bench.chip.read_file("settings.json"))


@pytest.mark.parametrize(
    ("board", "part", "levels", "vm", "gates"),
    [
        ("pico_1s", "S-82A1AAC", "vdl=3.6, vdu=3.7", 0.3, (True, False)),
        ("pico_5s", "S-8245BAB", "vcu=3.45, vcl=3.4", -0.1, (False, True)),
    ],
)
def test_the_pins_follow_a_level_that_trips_and_then_one_that_releases(board, part, levels, vm, gates):
    bench = Bench(board, part, inputs={"vm": vm}).started()
    bench.repl(f"cellwarden.configure({levels})")
    assert bench.gates == gates
    bench.repl(f"cellwarden.configure(**dict.fromkeys(dict({levels})))\ntime.sleep_ms(10)")
    assert bench.gates == ON and bench.ask("cellwarden.timing()")["late_ticks"] == 0


def test_a_setting_of_another_rule_leaves_a_running_delay_as_it_is():
    bench = Bench("pico_1s", "S-82A1AAC", None, {"tcu": 5}).started()
    bench.repl("cellwarden.configure()")
    mark = bench.mark()
    bench.rig.set({"cell1": 4.6})
    bench.repl("cellwarden.configure(tciov='8ms')")
    assert bench.gates == ON
    bench.run(mark + 5_100_000 - bench.mark())
    assert bench.edges_since(mark) == [(pytest.approx(5e6, abs=1000), "co", False)]


def test_an_overload_is_cut_on_time_while_main_py_keeps_moving_another_level():
    bench = Bench("pico_1s", "S-82A1AAI", **with_main(MOVE_VCU % ((4.425, 4.43),))).started()
    mark = bench.mark()
    bench.attach_load({"vini": 0.04, "vm": 0.2}, {"vini": 0, "vm": 3.5})
    bench.run(4_200_000)
    assert bench.edges_since(mark) == [(pytest.approx(4e6, abs=1000), "do", False)]


def test_a_fuse_is_asserted_on_time_while_main_py_keeps_moving_its_level():
    bench = Bench("pico_5s", "S-8244AAA", None, {"tcu": 3}, **with_main(MOVE_VCU % ((4.45, 4.455),))).started()
    mark = bench.mark()
    bench.run(3_100_000, cell2=4.6)
    ((time, _, _),) = bench.edges_since(mark, ["fuse"])
    assert 3e6 <= time <= 3.01e6


def test_ctrl_c_at_any_moment_of_a_restart_leaves_the_old_part_or_the_new_one_protecting(configured_pico):
    bench, parts = configured_pico, ["BQ29700", "S-82A1AAC"]
    bench.repl("cellwarden.configure('BQ29700')\ncellwarden.configure('S-82A1AAC')")
    for after_us in range(0, 12_000, 1500):  # counted from the moment at which the gates go off
        bench.chip.begin(f"cellwarden.configure({parts[0]!r})")
        assert bench.chip.run_until(lambda: bench.gates != ON, 5e6, 100)
        bench.run(after_us)
        bench.press_ctrl_c()
        with pytest.raises(RuntimeError, match="KeyboardInterrupt"):
            bench.chip.finish()
        bench.run(30_000)
        status = bench.ask("cellwarden.status()")
        assert (status["part"], status["protecting"], bench.gates) == (parts[0], True, ON), after_us
        parts.reverse()


@pytest.mark.exhaustive
def test_ctrl_c_at_any_moment_of_writing_lets_the_save_complete(configured_pico):
    bench = configured_pico
    for turn, after_us in enumerate((0, 700, 1500, 3000, 6000, 20_000, 50_000, 60_000, 100_000)):
        bench.repl(f"cellwarden.configure(calibration={{'cell1': [1, {turn / 128}]}})")
        bench.chip.begin("cellwarden.save()")
        assert bench.chip.run_until(lambda: bench.gates != ON, 5e6, 100)  # the first write
        bench.run(after_us)
        bench.press_ctrl_c()
        with pytest.raises(RuntimeError, match="KeyboardInterrupt"):
            bench.chip.finish()
        bench.repl("import gc\ngc.collect()\ntime.sleep_ms(300)")
        assert stored(bench)["calibration"] == {"cell1": [1, pytest.approx(turn / 128)]}, after_us
        assert sorted(bench.chip.file_system().listdir("/")) == [
            "board.json",
            "boot.py",
            "lib",
            "plan.bin",
            "settings.json",
        ]
    bench.chip.power_cycle()
    assert not has_planned(bench.started())


@pytest.mark.parametrize(
    ("long_name", "told", "overrides"),
    [(False, "the settings were saved, but not plan.bin", {"vdl": 2.5}), (True, "nothing was saved", {})],
    ids=["settings that need no block of their own", "settings that do"],
)
def test_a_save_on_a_full_flash_says_truly_what_it_stored_and_works_once_there_is_room(long_name, told, overrides):
    board = Board(boards.load("pico_1s").description | {"name": "x" * (1100 if long_name else 1)})
    bench = Bench(board, "S-82A1AAC", change_files=lambda files: files.pop("plan.bin"))
    leave_free_blocks(bench.chip, 8)
    bench.started().repl("cellwarden.configure(vdl=2.5)\n" + FILL_DISK)
    before = bench.chip.file_system().listdir("/")
    with pytest.raises(RuntimeError, match=f"the flash is full: {told}.*Delete a file"):
        bench.repl("cellwarden.save()")
    assert (stored(bench)["overrides"], bench.chip.file_system().listdir("/")) == (overrides, before)
    bench.repl(EMPTY_DISK + "cellwarden.save()")
    assert stored(bench)["overrides"] == {"vdl": 2.5} and "plan.bin" in bench.chip.file_system().listdir("/")


@pytest.mark.parametrize(("board", "part"), [("pico_1s", "S-82A1AAC"), ("pico_5s", "PACK-NMC")])
@pytest.mark.parametrize("cut_short", [False, True], ids=["", "after a Ctrl-C"])
def test_after_the_first_a_new_level_and_a_save_need_no_large_gap_in_the_heap(board, part, cut_short):
    bench = Bench(board, part).started()
    bench.repl("cellwarden.status(), cellwarden.configure(vdl=2.5), cellwarden.save()")
    began = bench.mark()
    bench.repl("cellwarden.configure(vdl=2.6)")
    if cut_short:
        usual_us = bench.mark() - began
        bench.chip.begin("cellwarden.configure(vdl=2.5)")
        bench.run(0.7 * usual_us)
        bench.press_ctrl_c()
        with pytest.raises(RuntimeError, match=r"(?s)planning\.plan.*KeyboardInterrupt"):
            bench.chip.finish()
    for level in (2.451, 2.452, 2.453):  # between the maker's steps, so that its table of parts is searched
        bench.repl(split_the_heap(1500) + f"\ncellwarden.configure(vdl={level})\ncellwarden.save()")
        assert stored(bench)["overrides"] == {"vdl": level}


@pytest.mark.parametrize("watched", [False, True], ids=["", "after a monitor"])
def test_the_planner_and_the_reports_leave_the_heap_to_the_program_again_and_again(watched):
    bench = Bench("pico_5s", "S-8245BAB").started()
    bench.repl(monitor._WATCH if watched else "")
    free = "\nimport gc\ngc.collect()\nprint(gc.mem_free())"
    bench.repl("cellwarden.configure(vdl=2.4), cellwarden.save()")
    with_reports = int(bench.repl("assert cellwarden.status().part" + free))
    for call in ("configure(vdl=2.5)", "save()", "configure()"):
        assert int(bench.repl(f"cellwarden.{call}{free}")) > with_reports + 10_000
        assert int(bench.repl("assert cellwarden.status().part" + free)) > with_reports - 2000


def test_a_mistyped_part_is_refused_with_the_nearest_and_leaves_no_family_loaded():
    bench = Bench("pico_5s", "S-8245BAB").started()
    with pytest.raises(RuntimeError, match="the nearest are S-8245BAA"):
        bench.repl("cellwarden.configure('S-8245BAX')")
    assert bench.repl("import sys\nprint([name for name in sys.modules if '.s8' in name])") == "[]"
