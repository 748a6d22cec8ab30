"""A stored plan runs only on the firmware that made it."""

import shutil
from contextlib import contextmanager

import pytest

from cellwarden.settings import Settings
from cellwarden_tools.device import boards, build
from cellwarden_tools.emulator.flash_cache import PICO_DIVIDER
from cellwarden_tools.toolchain import firmware
from support import MONITOR, ROOT
from support.board import Bench, has_planned
from support.link import served

pytestmark = pytest.mark.rp2040


def used_its_plan(bench):
    assert bench.chip.run_until(lambda: bench.gates == (True, True), 10e6)
    return not has_planned(bench)


@contextmanager
def edited(tmp_path, monkeypatch, module):
    """The tools, building from a copy of the firmware in which one module has changed."""
    copy = shutil.copytree(firmware.PACKAGE, tmp_path / "cellwarden")
    shutil.copy(ROOT / "firmware" / "boot.py", tmp_path)
    with (copy / module).open("a") as file:
        file.write("\nCHANGED = True\n")
    with monkeypatch.context() as patch:
        patch.setattr(firmware, "PACKAGE", copy)
        yield build.tree(boards.load("pico_1s"), Settings("S-82A1AAC"))


def test_a_build_starts_from_its_plan_and_so_does_the_start_after_a_save():
    bench = Bench("pico_1s", "S-82A1AAC")
    assert used_its_plan(bench)
    bench.repl("cellwarden.configure(vdl=2.5)\ncellwarden.save()")
    bench.chip.power_cycle()
    assert used_its_plan(bench)


@pytest.mark.parametrize("module", ["table_layout.py", "families/s82a1a.py"])
def test_a_plan_from_another_build_is_worked_out_anew(tmp_path, monkeypatch, module):
    with edited(tmp_path, monkeypatch, module) as other:
        plan = {"plan.bin": other["plan.bin"]}
    assert not used_its_plan(Bench("pico_1s", "S-82A1AAC", change_files=lambda files: files.update(plan)))


def test_with_a_module_of_another_build_the_gates_stay_off_until_flash_has_mended_it(tmp_path, monkeypatch, cli):
    with edited(tmp_path, monkeypatch, "table_layout.py") as other:
        module = {name: content for name, content in other.items() if name.endswith("rp2/tick.mpy")}
    bench = Bench("pico_1s", "S-82A1AAC", change_files=lambda files: files.update(module))
    status = bench.ask("cellwarden.status()")
    assert "not all of one build" in status["reasons"][0] and "cellwarden flash" in status["notes"][0]
    assert not any(on for _, name, on in bench.rig.edges if name in ("co", "do"))
    with served(bench) as server:
        assert cli("flash", "--board", "pico_1s", "--part", "S-82A1AAC", "--port", server.url)[0] == 0


def test_the_released_plan_is_worked_out_anew():
    def as_released(files):
        for name in ("plan.bin", "settings.json", "board.json"):
            files[name] = (ROOT / "host_tests/released/4fc8f6f/installs/built" / name).read_bytes()

    assert not used_its_plan(Bench("pico_1s", "S-82A1AAC", change_files=as_released))


@pytest.mark.parametrize("plan", [b"", b"\xff" * 16, bytes(9000)], ids=["empty", "head only", "zeros"])
def test_a_damaged_plan_is_worked_out_anew(plan):
    assert not used_its_plan(Bench("pico_1s", "S-82A1AAC", change_files=lambda files: files.update({"plan.bin": plan})))


def test_the_largest_board_protects_soon_after_power_on():
    bench = Bench("pico_10s", "S-8209AAA", 10, MONITOR, flash_divider=PICO_DIVIDER)
    assert bench.chip.run_until(lambda: bench.gates == (True, True), 350_000)  # what `safety.md` says
    assert bench.repl("import sys\nprint('/lib' in sys.path)") == "True"


@pytest.mark.parametrize(
    "board", [("pico_5s", "S-8245BAB"), ("pico_10s", "S-8209AAA", 10, MONITOR)], ids=lambda b: b[0]
)
def test_the_first_reports_need_no_family_and_leave_100_kb_free(board):
    bench = Bench(*board, flash_divider=PICO_DIVIDER).started()
    source = "import gc, sys\ncellwarden.status(), cellwarden.readings(), cellwarden.events()\ngc.collect()\n"
    assert int(bench.repl(source + "print(gc.mem_free())")) >= 100_000 and not has_planned(bench)


def test_a_report_is_the_same_from_the_stored_legend_and_from_a_new_plan():
    def reports(first):
        bench = Bench("pico_5s", "S-8245BAB", inputs={"cell3": 2.2, "th": 0.85, "ctlc": 0})
        bench.run(400_000)
        bench.repl(first)
        assert bench.chip.run_until(lambda: bench.rig.armed, 1e6)
        return bench.ask("cellwarden.status()"), has_planned(bench)

    stored, anew = reports(""), reports("import os\nos.remove('plan.bin')")
    assert stored == (anew[0], False) and anew[1] and len(anew[0]["status"]) >= 3


def test_the_largest_plan_can_be_changed_and_saved_again_and_again_with_all_the_reports_loaded():
    bench = Bench("pico_10s", "PACK-NMC", 10).started()
    bench.repl("cellwarden.status()\ncellwarden.readings()\ncellwarden.events()\ncellwarden.configure()")
    for offset in (0.001, 0.002):
        bench.repl(f"cellwarden.configure(calibration={{'cell1': [1, {offset}]}})\ncellwarden.save()")
    bench.soft_reset()
    assert bench.ask("cellwarden.configure()")["calibration"] == {"cell1": [1, 0.002]}
