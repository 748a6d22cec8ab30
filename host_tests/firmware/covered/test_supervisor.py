"""A start, from the files in flash to the gates, against `docs/safety.md` and the plan's line in `docs/install.md`."""

import json
import sys
from binascii import crc32
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from cellwarden import engine_core, starting, supervisor
from cellwarden.board import Board, legend, store
from cellwarden.planning import plan_file
from cellwarden.planning.plan import Plan
from cellwarden.ports.kept_trips import KeptTrips
from cellwarden_tools.device import boards
from firmware.covered.stand_ins.whole_pico import STAMP

ON, OFF = (True, True), (False, False)


def gate_edges(pico):
    return [edge for edge in pico.edges if edge[1] in ("co", "do")]


def with_settings(pico, **changes):
    pico.files["/settings.json"] = store.encode(store.decode(pico.files["/settings.json"]) | changes)


def test_the_stored_plan_protects_and_gives_the_reports_their_words(flash):
    pico = flash("pico_1s", "S-82A1AAC").boot()
    assert (pico.gates, pico.plans_made, pico.status().part) == (ON, 0, "S-82A1AAC")
    where = supervisor.legend_end, supervisor.legend_checksum
    assert legend.from_plan_file(*where).part == "S-82A1AAC"
    pico.files["/plan.bin"] = pico.files["/plan.bin"].replace(b"S-82A1AAC", b"S-82A1AAB")
    assert legend.from_plan_file(*where) is None


@pytest.mark.parametrize(
    "damage",
    [
        lambda plan: None,
        lambda plan: plan[:10],
        lambda plan: plan[:-4],
        lambda plan: plan + bytes(4),
        lambda plan: plan[:-1] + b"\x01",
    ],
    ids=["missing", "half a head", "cut short", "too long", "one bit"],
)
def test_a_damaged_plan_is_worked_out_anew(flash, damage):
    pico = flash("pico_1s", "S-82A1AAC")
    if damaged := damage(pico.files.pop("/plan.bin")):
        pico.files["/plan.bin"] = damaged
    assert (pico.boot().gates, pico.plans_made) == (ON, 1)


@pytest.mark.parametrize("is_gone", [False, True])
def test_the_first_change_takes_the_running_plan_from_its_file_or_else_makes_it_again(flash, is_gone):
    pico = flash("pico_1s", "S-82A1AAC").boot()
    assert pico.status().part
    pico.files["/plan.bin"] *= not is_gone
    pico.configure()
    assert (supervisor.stored is not None) == is_gone
    pico.configure(vdl=3.6, vdu=3.7)
    assert pico.gates == (True, False)


@pytest.mark.parametrize("cell_gpio", [28, 29])
def test_a_pico_w_keeps_its_radios_pins_also_from_a_stored_plan(flash, cell_gpio):
    description = boards.load("pico_1s").description
    channels = {
        name: each | {"gpio": cell_gpio} if each["gpio"] == 28 else each
        for name, each in description["channels"].items()
    }
    pico = flash(Board(description | {"channels": channels}), "S-82A1AAC")
    pico.machine.Pin.board.WL_GPIO0 = None
    status = pico.boot().status()
    assert "there is no LED" in str(status) if cell_gpio == 28 else "GPIO 29 is the radio's" in status.reasons[0]
    assert pico.gates == (ON if cell_gpio == 28 else OFF) and pico.plans_made == 0


def test_a_plan_is_not_used_with_other_settings(flash):
    pico = flash("pico_1s", "S-82A1AAC")
    with_settings(pico, overrides={"vdl": 3.6, "vdu": 3.7})
    assert pico.boot().gates == (True, False)


@pytest.mark.parametrize("path", ["/board.json", "/own_family.py"])
def test_a_plan_is_not_used_once_another_of_its_files_has_changed(flash, path):
    pico = flash("pico_1s", "MINE", family='NAME = "MINE"\nBASE = "S-82A1AAC"\n')
    pico.files[path] += b"\n"
    assert (pico.boot().gates, pico.plans_made) == (ON, 1)


@pytest.mark.parametrize("has_a_plan", [True, False])
def test_with_a_module_of_another_build_the_gates_stay_off(flash, monkeypatch, has_a_plan):
    pico = flash("pico_1s", "S-82A1AAC")
    pico.files["/plan.bin"] *= has_a_plan
    monkeypatch.setattr(engine_core, "BUILD", STAMP + 1)
    status = pico.boot().status()
    assert gate_edges(pico) == [] and "cellwarden.engine_core differs" in status.reasons[0]
    assert "cellwarden flash" in status.notes[0]


def test_a_users_module_whose_name_begins_like_ours_is_no_part_of_the_build(flash, monkeypatch):
    pico = flash("pico_1s", "S-82A1AAC")
    monkeypatch.setitem(sys.modules, "cellwarden_display", SimpleNamespace())
    assert pico.boot().gates == ON


def test_an_esp32_works_its_plan_out_even_if_a_stored_one_matches(flash, monkeypatch):
    host, esp32 = flash("pico_1s", "S-82A1AAC"), boards.load("esp32_1s")
    host.platform, host.description = "esp32", "Generic ESP32 module with ESP32"
    host.files["/board.json"] = json.dumps(esp32.description).encode()
    files = crc32(host.files["/board.json"]), host.files["/settings.json"], b""
    sources = starting.plan_sources(STAMP, esp32.chip, *files)
    plan = Plan(esp32, store.decode(files[1]))
    host.files["/plan.bin"] = b"".join(plan_file.pack(plan.result(), boards.load("pico_1s"), sources))
    port = Mock(reset_cause="power-on", kept=KeptTrips)
    monkeypatch.setitem(sys.modules, "cellwarden.ports.esp32.port", SimpleNamespace(Port=lambda _: port, BUILD=STAMP))
    host.boot()
    assert host.plans_made == 1 and supervisor.running
    port.start.assert_called_once()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "no such file"),
        (b"{", "cannot be used"),
        (b"[]", "cannot be used"),
        (json.dumps(boards.load("esp32_1s").description).encode(), "it is for esp32"),
    ],
    ids=["missing", "cut short", "a list", "an ESP32's"],
)
def test_without_a_usable_board_file_no_pin_is_touched(flash, content, words):
    pico = flash("pico_1s", "S-82A1AAC")
    del pico.files["/board.json"]
    pico.files |= {"/board.json": content} if content else {}
    status = pico.boot().status()
    assert set(pico.pins.levels) == {None} and "/board.json" in status.reasons[0] and words in status.reasons[0]
    assert "cellwarden flash" in status.notes[0]


def test_a_chip_that_is_refused_has_no_pin_touched_and_is_not_told_to_flash_again(flash):
    pico = flash("pico_1s", "S-82A1AAC")
    pico.description = "Raspberry Pi Pico2 with RP2350-RISCV"
    status = pico.boot().status()
    assert set(pico.pins.levels) == {None} and "install the Arm build" in status.reasons[0] and not status.notes


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda pico: pico.files.pop("/settings.json"), "missing"),
        (lambda pico: pico.files.update({"/settings.json": b"{"}), "damaged"),
        (lambda pico: with_settings(pico, part="S-0000"), "S-0000"),
        (lambda pico: with_settings(pico, board="pico_5s", calibration={"cell1": [1, 0]}), "for the board pico_5s"),
    ],
    ids=["missing", "damaged", "an unknown part", "another board's calibration"],
)
def test_without_usable_settings_the_gates_give_no_pulse_and_the_board_lets_go_of_its_cell(flash, spoil, words):
    pico = flash("pico_1s", "S-82A1AAC")
    spoil(pico)
    assert words in pico.boot().status().reasons[0] and gate_edges(pico) == []
    assert pico.asserted["fault"] and not pico.asserted["power_hold"]
    pico.machine.freq(100_000_000)  # there is no tick to pause, and none may begin
    assert (pico.hertz, pico.timer) == (100_000_000, None)


def test_a_trip_outlives_a_soft_reset(flash):
    pico = flash("pico_1s", "S-82A1AAC")
    pico.set({"cell1": 4.5})
    pico.boot().set({"cell1": 4.3})  # between VCL and VCU
    pico.soft_reset()
    pico.run(500)
    assert pico.gates == OFF
    assert pico.boot().gates == (False, True) and "after a soft reset" in pico.events()[0].text


def test_a_hold_outlives_a_soft_reset_and_ends_with_on(flash):
    pico = flash("pico_1s", "S-82A1AAC").boot()
    supervisor.hold(True)
    assert len(pico.run(1000)) == 2
    pico.soft_reset()
    assert len(gate_edges(pico.boot())) == 4 and pico.gates == OFF
    supervisor.hold(False)
    pico.run(1000)
    assert pico.gates == ON


def test_a_hold_from_before_the_start_lets_no_pulse_through(flash):
    pico = flash("pico_1s", "S-82A1AAC")
    supervisor.hold(True)
    assert gate_edges(pico.boot()) == [] and "held off by off()" in pico.status().reasons[0]


def test_a_reset_releases_the_fuse_until_its_delay_has_run_again(flash):
    pico = flash("pico_5s", "S-8244AAA", None, {"tcu": 0.03}).boot()
    pico.set({f"cell{n}": 4.6 for n in (1, 2, 3, 4)})
    pico.run(40_000)
    assert pico.asserted["fuse"]
    pico.soft_reset()
    assert not pico.boot().asserted["fuse"]
    pico.run(35_000)
    assert pico.asserted["fuse"]


def test_a_second_start_disturbs_nothing(flash):
    pico = flash("pico_1s", "S-82A1AAC").boot()
    assert len(gate_edges(pico.boot())) == 2 and pico.gates == ON and len(pico.events()) == 1


def test_a_start_that_ctrl_c_cut_short_keeps_the_cause_of_the_reset(flash, monkeypatch):
    """The first try starts the dead-man, which a second look at the chip would take for a soft reset."""
    pico = flash("pico_1s", "S-82A1AAC")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(pico, "start_timer", Mock(side_effect=KeyboardInterrupt))
        pico.boot()
    assert pico.boot().gates == ON and "after power-on" in pico.events()[0].text


def test_ctrl_c_takes_effect_only_once_the_tick_runs_again_after_a_sleep(flash):
    pico = flash("pico_1s", "S-82A1AAC").boot()

    def interrupted(*arguments):
        del pico.start_timer
        raise KeyboardInterrupt

    pico.start_timer = interrupted
    with pytest.raises(KeyboardInterrupt):
        pico.machine.lightsleep(100)
    assert "starting after a stall" in pico.status().reasons[0]


def test_no_new_plan_is_made_from_a_board_file_that_changed_after_the_start(flash):
    pico = flash("pico_1s", "S-82A1AAC").boot()
    pico.files["/board.json"] = pico.files["/board.json"].replace(b'"co": 21', b'"co": 20')
    with pytest.raises(OSError, match="reset the board"):
        pico.configure(vcu=4.3)
    assert pico.run(1000) == [] and pico.gates == ON


def test_a_sleep_is_refused_on_the_second_core_which_cannot_stop_the_tick(flash, monkeypatch):
    pico = flash("pico_1s", "S-82A1AAC").boot()
    monkeypatch.setattr(supervisor, "sys", SimpleNamespace(platform="rp2"))
    monkeypatch.setitem(sys.modules, "_thread", SimpleNamespace(get_ident=lambda: 2))
    with pytest.raises(OSError, match="first core"):
        pico.machine.lightsleep(100)
    assert pico.while_asleep is None and pico.run(1000) == [] and pico.gates == ON
