"""The real mpremote, `flash`, `monitor` and `calibrate`, against the emulator on a socket."""

import io
import json
import re
import subprocess
import sys
import time
from contextlib import nullcontext

import pytest

import cellwarden
from cellwarden.board import store
from cellwarden_tools.device import boards, build
from cellwarden_tools.errors import UserError
from cellwarden_tools.link import connection, flash
from cellwarden_tools.link.calibrate import Calibration
from cellwarden_tools.link.connection import Connection
from support import EXAMPLES, ROOT
from support.board import Bench
from support.host_firmware import HostFirmware
from support.link import Keyboard, mpremote, served

ON = (True, True)


def command(*arguments, typed=""):
    done = subprocess.run([sys.executable, "-m", *map(str, arguments)], capture_output=True, text=True, input=typed)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.rp2040
def test_plain_mpremote_works_and_protection_is_back_within_500_ms(started_pico, tmp_path):
    bench = started_pico
    (tmp_path / "note.txt").write_text("hello")
    for arguments, printed in [
        (["ls"], "boot.py"),
        (["cp", tmp_path / "note.txt", ":"], ""),
        (["exec", "print(open('note.txt').read())"], "hello"),
    ]:
        with served(bench) as server:
            assert printed in mpremote(server, *arguments)
        assert bench.chip.run_until(lambda: bench.gates == ON, 500_000)
    mark = bench.mark()
    with served(bench) as server:
        assert "CO on, DO on" in mpremote(server, "resume", "exec", "import cellwarden; print(cellwarden.status())")
    assert bench.edges_since(mark) == []


@pytest.mark.rp2040
def test_the_line_that_emulate_prints_opens_a_repl_that_a_person_can_type_into():
    with Keyboard("cellwarden_tools", "emulate", "--board", "pico_bare", "--part", "S-82A1AAC", "--port", "0") as board:
        (line,) = [line for line in board.read_through("--port").splitlines() if "mpremote" in line]
        for typed, answer in (("import cellwarden; cellwarden.help()", "readings()"), ("cellwarden.off()", "CO OFF")):
            with Keyboard(*line.split()) as person:
                person.enter_repl()
                person.type(typed + "\r")
                assert answer in person.read_through("\n>>> ")
                person.type("\x18")
                assert person.process.wait(60) == 0


@pytest.mark.rp2040
def test_flash_installs_a_family_of_ones_own_and_sets_it_aside_again(cli):
    bench = Bench("pico_1s", "S-82A1AAC", inputs={"cell1": 3.2}).started()
    own = ("--board", EXAMPLES / "pico_1s_with_spares.json", "--family", EXAMPLES / "low_cell_warning.py")
    built_in = ("--board", "pico_1s", "--part", "S-82A1AAC")
    with served(bench) as server:
        status, printed, _ = cli("flash", *own, "--set", "twarn=1ms", "--port", server.url)
        assert status == 0 and "low_cell" in printed and "spare output on: warning" in printed
        assert "kept twarn=1ms" in cli("flash", *own, "--port", server.url)[1]
        status, _, errors = cli("flash", *built_in, "--port", server.url)
        assert status == 2 and "--fresh" in errors
        status, printed, _ = cli("flash", *built_in, "--fresh", "--port", server.url)
        assert status == 0 and "/own_family.py is kept as /own_family.py.old" in printed and "normal" in printed


@pytest.mark.rp2040
def test_flash_mends_a_broken_install_and_keeps_the_calibration_and_a_foreign_boot_py():
    def wreck(files):
        files["settings.json"] = store.encode(
            store.decode(files["settings.json"]) | {"calibration": {"cell1": [1.01, 0]}}
        )
        files["lib/cellwarden/ports/rp2/tick.mpy"] = b"junk"
        files["lib/cellwarden/engine.py"] = b"raise SystemExit"
        del files["lib/cellwarden/families/s82a1a.mpy"]
        files["boot.py"] = b"import machine\nmachine.WDT(timeout=1500)\n"

    bench = Bench("pico_1s", "S-82A1AAC", change_files=wreck)
    with served(bench) as server:
        arguments = [
            "--board",
            "pico_1s",
            "--part",
            "S-82A1AAB",
            "--set",
            "tshort=530µs",
            "--port",
            server.url,
            "--json",
        ]
        status = json.loads(command("cellwarden_tools", "flash", *arguments))
    assert (status["part"], status["protecting"], bench.gates) == ("S-82A1AAB", True, ON)
    assert bench.ask("cellwarden.readings()")["cells"] == [pytest.approx(3.535, abs=0.002)]
    assert bench.ask("cellwarden.configure()")["overrides"] == {"tshort": "530µs"}
    assert "WDT" in bench.repl("print(open('boot.py.old').read())")


@pytest.mark.rp2040
def test_another_programs_watchdog_does_not_reset_the_board_while_flash_compiles(cli, monkeypatch):
    def compile_for_long(*_):
        end_us = bench.chip.now_us + 3.1e6
        while bench.chip.now_us < end_us:
            time.sleep(0.05)
        raise UserError("compiled")

    bench = Bench("pico_bare", "S-82A1AAC", change_files=dict.clear)
    monkeypatch.setattr(build, "tree", compile_for_long)
    bench.chip.execute("import machine\nmachine.WDT(timeout=3000)")
    with served(bench) as server:
        errors = cli("flash", "--board", "pico_bare", "--part", "S-82A1AAC", "--port", server.url)[2]
    assert "compiled" in errors and bench.chip.watchdog_resets == 0


@pytest.mark.rp2040
def test_flash_keeps_saved_amperes_and_the_calibration_under_an_emoji_and_replaces_a_released_boot_py(cli, tmp_path):
    path, name = tmp_path / "mine.json", "pack \N{BATTERY}"
    path.write_text(json.dumps({"base": "pico_1s", "name": name}, ensure_ascii=False), encoding="utf-8")
    released = {"boot.py": (ROOT / "host_tests/released/302f754/installs/built/boot.py").read_bytes()}
    bench = Bench(str(path), "S-82A1AAC", change_files=lambda files: files.update(released)).started()
    bench.repl("cellwarden.configure(vdiov1='4A', calibration={'cell1': [1.01, 0]})\ncellwarden.save()")
    path.write_text(json.dumps({"base": "pico_1s", "name": name, "shunt_ohm": 0.001}))
    with served(bench) as server:
        status = json.loads(cli("flash", "--board", path, "--part", "S-82A1AAC", "--port", server.url, "--json")[1])
    assert (status["board"], status["flash_notes"][:2]) == (name, ["the calibration was kept", "kept vdiov1=4A"])
    assert "vdiov1 from 20 mV (4 A) to 4 mV (4 A)" in status["flash_notes"][2]
    assert status["cell_limits"] == pytest.approx({"highest": 4.445, "lowest": 2.78, "calibrated": True}, abs=0.005)
    assert bench.ask("cellwarden.readings()")["cells"] == [pytest.approx(3.535, abs=0.002)]
    assert [(gate, on) for _, gate, on in bench.run(30_000, vini=0.006, vm=3)] == [("do", False)]


@pytest.mark.parametrize(
    ("identity", "message"),
    [
        (["rp2", [1, 25], 0x1306, "Raspberry Pi Pico with RP2040"], "1.26 or later"),
        (["esp32", [1, 28], 0x2B06, "Generic ESP32 module with ESP32"], "--board"),
        (["rp2", [1, 28], 0x1307, "Raspberry Pi Pico with RP2040"], "format 6.3"),
        (
            ["rp2", [1, 28], 0x2F06, "Raspberry Pi Pico2 with RP2350-RISCV"],
            "nothing was written.*install the Arm build",
        ),
    ],
)
def test_flash_refuses_a_board_that_cannot_run_the_build(identity, message):
    class Link:
        port = "the port"

        def run(self, source):
            return identity

    with pytest.raises(UserError, match=message):
        flash.flash(Link(), boards.load("pico_1s"), None)


@pytest.mark.rp2040
def test_monitor_logs_a_trace_and_survives_an_unplugged_cable_without_a_reset(started_pico, cli, tmp_path):
    bench, log = started_pico, tmp_path / "trace.csv"
    mark = bench.mark()
    with served(bench) as server:
        arguments = ["monitor", "--port", server.url, "--log", log, "--count", 6, "--json"]
        with subprocess.Popen(
            [sys.executable, "-m", "cellwarden_tools", *map(str, arguments)], stdout=subprocess.PIPE
        ) as monitor:
            monitor.stdout.readline()
            server.unplug()
            bench.rig.set({"cell1": 2.5, "vm": 2.5})
            later = [json.loads(line) for line in monitor.stdout]
    assert monitor.returncode == 0 and any("lost" in snapshot for snapshot in later)
    assert [event["tripped"] for snapshot in later for event in snapshot.get("events", [])] == [["overdischarge"]]
    assert [(gate, on) for _, gate, on in bench.edges_since(mark)] == [("do", False)]
    timeline = json.loads(cli("replay", log, "--part", "S-82A1AAC", "--json")[1])["timeline"]
    assert [entry["status"] for entry in timeline] == [[], ["overdischarge"]]
    assert cli("monitor", "--log", log)[0] == 2


@pytest.mark.rp2040
def test_calibrate_guides_rejects_and_can_be_scripted(cli, monkeypatch):
    bench = Bench("pico_1s", "S-82A1AAC", seed=4).started()
    with served(bench) as server:
        steps = iter([(2.8, "28"), (2.8, "'); off() #"), (2.8, "2.8"), (2.85, "2.85"), (4.3, "4300mV")])

        class Person(io.StringIO):
            def readline(self):
                volts, typed = next(steps)
                bench.rig.set({"cell1": volts})
                time.sleep(0.2)
                return typed

        monkeypatch.setattr(sys, "stdin", Person())
        status, _, said = cli("calibrate", "--port", server.url, "--channel", "cell1")
        assert status == 0 and all(reason in said for reason in ("too far", "not a number", "apart"))
        for volts, done in ((0, []), (0.1, ["vini", "vm"])):
            bench.rig.set({"vini": volts, "vm": 20 * volts})
            points = ("--point", f"vini={volts}", "--point", f"vm={20 * volts}")
            assert list(json.loads(cli("calibrate", "--port", server.url, *points, "--json")[1])["calibration"]) == done
        with Connection(server.url) as link:
            assert link.run("result = text", text="é'\"\\\n\x04") == "é'\"\\\n\x04"
    bench.rig.set({"cell1": 4.2, "vini": 0.02, "vm": 0.04})
    bench.chip.power_cycle()
    assert bench.started().ask("cellwarden.status()")["calibrated"]
    readings = bench.ask("cellwarden.readings()")
    assert (readings["cells"][0], readings["vini"]) == (pytest.approx(4.2, abs=0.008), pytest.approx(0.02, abs=0.001))


class HostLink:
    """Runs the programs of `calibrate` on the firmware under CPython."""

    def __init__(self, firmware, monkeypatch):
        monkeypatch.setattr(time, "sleep_ms", lambda ms: firmware.run(1000 * ms), raising=False)
        monkeypatch.setattr(cellwarden, "status", firmware.status)
        monkeypatch.setattr(cellwarden, "configure", firmware.configure)
        monkeypatch.setattr(cellwarden, "save", lambda: None)

    def run(self, source, **values):
        exec(source, values)
        return values.get("result")


@pytest.mark.parametrize("series_ohms", [10e3, 100e3])
def test_the_guided_calibration_takes_the_thermistors_input_in_with_two_resistors(monkeypatch, series_ohms):
    """Each input reads 2 % high. The person fits the resistor that is asked for, and answers at once."""
    firmware = HostFirmware(monkeypatch, "pico_5s", "PACK-NMC", 1, {"rth": series_ohms, "ntc_r25": series_ohms})
    calibration, said = Calibration(HostLink(firmware, monkeypatch)), []

    def person(question):
        name, number, unit = re.match(r"(\w+): .*? about ([\d.]+) (V|kOhm)", question).groups()
        if name == "th":
            firmware.set(th=1.02 * series_ohms / (series_ohms + 1000 * float(number)))
        else:
            firmware.run(5000, **{name: 1.02 * float(number)})
        return number + unit

    done = calibration.guide(calibration.usual_channels(), person, said.append)
    assert said == ["Put the thermistor back."] and firmware.status().calibrated
    assert done["th"] == pytest.approx([1 / 1.02, 0], abs=0.002) and list(done) == ["cell1", "vini", "vm", "th"]
    firmware.set(th=0.5)
    assert calibration.measure("th", "0.5")[1] == calibration.measure("th", f"{series_ohms:g}")[1] == 0.5
    with pytest.raises(UserError, match="the unit"):
        calibration.measure("th", f"{series_ohms / 1000:g}")


UNCALIBRATED = "the gates are held off until the board is calibrated"


@pytest.mark.parametrize(
    ("part", "reasons", "exit_status"),
    [
        ("S-82A1AAG", [UNCALIBRATED], 0),
        ("S-82A1AAG", ["overdischarge: cell 1 at 0.00 V", UNCALIBRATED], 0),
        ("S-82A1AAG", [UNCALIBRATED, "gate fault: CO's pin is on, and should be off"], 1),
        (None, ["not protecting: this chip has no ADC calibration in its eFuses"], 1),
    ],
)
def test_flash_succeeds_on_a_board_that_only_awaits_its_calibration(cli, monkeypatch, part, reasons, exit_status):
    status = {"part": part, "protecting": False, "reasons": reasons, "status": ["overdischarge"], "text": ""}
    status |= {"files_written": 1, "flash_notes": []}
    status["cell_limits"] = {"highest": 4.4, "lowest": None, "calibrated": False}
    monkeypatch.setattr(connection, "Connection", nullcontext)
    monkeypatch.setattr(flash, "flash", lambda *_: status)
    found, printed, _ = cli("flash", "--board", "esp32_1s", "--part", "S-82A1AAG")
    assert (found, "Next, run `cellwarden calibrate`" in printed) == (exit_status, not exit_status)
    assert "rise to 4.400 V" in printed and "no overdischarge is watched" in printed


@pytest.mark.rp2040
def test_flash_finds_an_rp2350_and_gives_it_a_plan_of_its_own(cli):
    bench = Bench("pico_1s", "S-82A1AAC", chip="rp2350").started()
    with served(bench) as server:
        status, printed, errors = cli(
            "flash", "--board", "pico_1s", "--part", "S-82A1AAB", "--port", server.url, "--json"
        )
    assert (status, json.loads(printed)["chip"]) == (0, "rp2350"), errors
    assert bench.repl("import sys\nprint('cellwarden.planning.table' in sys.modules)") == "False"
    assert bench.gates == (True, True) and bench.chip.watchdog_resets == 0
