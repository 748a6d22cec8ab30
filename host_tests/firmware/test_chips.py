"""Each chip is recognised or refused, and every Pico board runs on the RP2350's layout of registers."""

import json

import pytest

from cellwarden import chips
from cellwarden.settings import Settings
from cellwarden_tools.device import boards, build
from cellwarden_tools.emulator.converter import Variant
from support import MONITOR
from support.board import STOP_TIMER, Bench, has_planned
from support.esp32 import Esp32Bench

ON, OFF = (True, True), (False, False)
ARM_V6, ARM_V7, XTENSA, RISC_V = 0x1306, 0x1F06, 0x2B06, 0x2F06  # `sys.implementation._mpy`


def no_register(address):
    pytest.fail(f"it read {address:#x}")


@pytest.mark.parametrize(
    ("platform", "description", "mpy", "name"),
    [
        ("rp2", "Raspberry Pi Pico W with RP2040", ARM_V6, "rp2040"),
        ("rp2", "Raspberry Pi Pico 2 W with RP2350", ARM_V7, "rp2350"),
        ("esp32", "Generic ESP32 module with ESP32", XTENSA, "esp32"),
        ("esp32", "Generic ESP32 module with SPIRAM with ESP32", XTENSA, "esp32"),
        ("esp32", "TinyPICO with ESP32-PICO-D4", XTENSA, "esp32"),
    ],
)
def test_a_chip_is_recognised_by_micropythons_name_for_it(platform, description, mpy, name):
    assert chips.identify(platform, description, mpy, {0x40000004: 1}.__getitem__).name == name


@pytest.mark.parametrize(
    ("platform", "description", "mpy", "cause"),
    [
        ("rp2", "Raspberry Pi Pico2 with RP2350-RISCV", RISC_V, "RISC-V build: install the Arm build"),
        ("rp2", "A board with RP2350", RISC_V, "RISC-V build"),
        ("esp32", "Generic ESP32S2 module with ESP32S2", XTENSA, "an ESP32-S2"),
        ("esp32", "Generic ESP32S3 module with Octal-SPIRAM with ESP32S3", XTENSA, "an ESP32-S3"),
        ("esp32", "TinyS3 with ESP32-S3-FN8", XTENSA, "an ESP32-S3"),
        ("esp32", "ESP32C3 module with ESP32C3", RISC_V, "an ESP32-C3"),
        ("esp32", "ESP32C6 module with ESP32C6", RISC_V, "an ESP32-C6"),
        ("esp32", "A board with ESP32", RISC_V, "use an RP2040"),
        ("pyboard", "PYBv1.1 with STM32F405RG", ARM_V7, "STM32F405RG"),
    ],
)
def test_another_chip_is_refused_with_the_cause_and_no_register_is_read(platform, description, mpy, cause):
    with pytest.raises(chips.UnsupportedChip, match=cause):
        chips.identify(platform, description, mpy, no_register)


def test_build_takes_the_chip_and_ties_the_plan_to_it(cli, tmp_path):
    built = {}
    for chip in ("rp2040", "rp2350"):
        status, printed, errors = cli(
            "build", "--board", "pico_1s", "--part", "S-82A1AAC", "--chip", chip, "--out", tmp_path / chip, "--json"
        )
        assert json.loads(printed)["chip"] == chip
        built[chip] = {path.name: path.read_bytes() for path in (tmp_path / chip).rglob("*") if path.is_file()}
    assert [name for name in built["rp2040"] if built["rp2040"][name] != built["rp2350"][name]] == ["plan.bin"]
    status, printed, errors = cli(
        "build", "--board", "esp32_1s", "--part", "S-82A1AAC", "--chip", "rp2350", "--out", tmp_path / "other"
    )
    assert status == 2 and "esp32_1s runs on esp32" in errors


@pytest.mark.rp2040
def test_an_rp2350b_is_refused_before_any_pin_is_touched():
    bench = Bench("pico_1s", "S-82A1AAC", chip="rp2350")
    bench.rig.rp2350.is_small_package = False
    status = bench.ask("cellwarden.status()")
    assert "RP2350B" in status["reasons"][0] and status["notes"] == []
    assert bench.rig.edges == [] and bench.chip.mcu.pio[1].stopped


@pytest.mark.rp2040
def test_an_esp32_s3_is_refused_before_any_pin_is_touched():
    def as_an_s3(files):
        first, rest = files["boot.py"].split(b"\n", 1)
        files["boot.py"] = first + b"\nimport os\nos.uname().machine = 'Generic ESP32S3 module with ESP32S3'\n" + rest

    bench = Esp32Bench("esp32_1s", "S-82A1AAC", change_files=as_an_s3)
    assert "this is an ESP32-S3" in bench.ask("cellwarden.status()")["reasons"][0]
    assert bench.rig.registers.levels == {}


@pytest.mark.rp2040
def test_code_for_another_processor_gives_the_cause_and_not_a_traceback_of_the_import():
    def for_an_esp32(files):
        other = build.tree(boards.load("esp32_1s"), Settings("S-82A1AAC"))
        files["lib/cellwarden/engine_core.mpy"] = other["lib/cellwarden/engine_core.mpy"]

    bench = Bench("pico_1s", "S-82A1AAC", change_files=for_an_esp32)
    with pytest.raises(RuntimeError, match="not protecting: this install is not for an rp2040"):
        bench.repl("cellwarden.status()")
    assert bench.rig.edges == []


SHORT = {"vini": 0.6, "vm": 3.4}


@pytest.mark.rp2040
@pytest.mark.parametrize(
    ("board", "window"),
    [
        (("pico_1s", "S-82A1AAC"), (196, 364)),
        (("pico_breadboard", "S-82A1AAC"), (196, 364)),
        (("pico_breadboard_3s", "S-8245BAB", 3), (100, 600)),
        (("pico_5s", "S-8245BAB"), (100, 600)),
        (("pico_10s", "S-8209AAA", 10, MONITOR), (196, 364)),
    ],
    ids=lambda value: str(value[0]),
)
def test_on_an_rp2350s_layout_a_board_starts_drops_its_gates_in_a_stall_and_keeps_a_short(board, window):
    bench = Bench(*board, chip="rp2350", variant=Variant(fifo_depth=8)).started()
    assert bench.gates == ON and not has_planned(bench)
    assert [round(time, -3) for time, _, _ in bench.pause(1000)] == [0, 0] and bench.gates == OFF
    assert bench.chip.run_until(lambda: bench.gates == ON, 300_000)
    bench.run(5000)
    cut = next(time for time, gate, _ in bench.run(2000, **SHORT | {"vm": 3.4 * bench.rig.board.cells}) if gate == "do")
    assert window[0] <= cut <= window[1]
    bench.soft_reset()
    bench.run(50_000)
    status = bench.ask("cellwarden.status()")
    assert status["status"] == ["short_circuit"] and (status["co"], status["do"]) == bench.gates
    assert bench.ask("cellwarden.timing()")["corrections"] == 0 and bench.rig.rp2350.strays == []


@pytest.mark.rp2040
@pytest.mark.parametrize("board", ["pico_5s", "pico_10s"])
def test_on_an_rp2350s_layout_the_bypasses_work_and_a_taken_pin_is_taken_back(board):
    bench = Bench(board, "S-8209AAA", 5, chip="rp2350", inputs={"cell2": 4.08}).started()
    assert bench.chip.run_until(lambda: bench.rig.bypassed == 0b10, 300_000, 250)
    bench.repl("machine.Pin(13, machine.Pin.IN)\ntime.sleep_ms(10)")
    assert "GPIO 13 (pull_vss); taken back" in bench.ask("cellwarden.events()")[-1]["text"]
    assert bench.rig.rp2350.strays == []


@pytest.mark.rp2040
def test_on_an_rp2350s_layout_the_watchdog_resets_a_dead_tick_after_2_s():
    bench = Bench("pico_1s", "S-82A1AAC", chip="rp2350").started()
    bench.repl(STOP_TIMER)
    stopped = bench.mark()
    assert bench.chip.run_until(lambda: bench.chip.watchdog_resets, 2.1e6) and bench.mark() - stopped > 1.9e6
    assert bench.chip.run_until(lambda: bench.gates == ON, 400_000)


@pytest.mark.rp2040
def test_a_plan_for_an_rp2040_is_worked_out_anew_on_an_rp2350_and_a_save_stores_its_own():
    def used_its_plan():
        assert bench.chip.run_until(lambda: bench.gates == ON, 5e6)
        return not has_planned(bench)

    for_an_rp2040 = build.tree(boards.load("pico_5s"), Settings("S-8245BAB"))
    bench = Bench("pico_5s", "S-8245BAB", chip="rp2350", change_files=lambda files: files.update(for_an_rp2040))
    assert not used_its_plan()
    assert sum("erratum E9" in note for note in bench.ask("cellwarden.status()")["notes"]) == 3  # CTLC, CTLD and PSI
    mark = bench.mark()
    bench.repl("cellwarden.save()")
    assert bench.gates == ON and bench.edges_since(mark) == []
    bench.chip.power_cycle()
    assert used_its_plan() and bench.rig.rp2350.strays == []


@pytest.mark.rp2040
def test_a_bare_board_runs_on_an_rp2350s_layout():
    bench = Bench("pico_bare", "S-82A1AAC", chip="rp2350")
    bench.run(400_000)
    bench.repl("cellwarden.inputs(cell1=2.0)\ntime.sleep_ms(200)")
    assert bench.ask("cellwarden.status()")["status"] == ["overdischarge"]
