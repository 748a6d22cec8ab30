"""The firmware against its own circuit."""

import json

import pytest

from cellwarden.families import s8245
from cellwarden.settings import Settings
from cellwarden_tools import Pack
from cellwarden_tools.device import boards
from cellwarden_tools.hardware import circuit
from cellwarden_tools.simulation.circuit_loop import CircuitSimulation

pytestmark = pytest.mark.ngspice
QUICK = {"tcu": 0.01, "tdl": 0.01, "tdiov1": 0.008, "tdiov2": 0.004, "tciov": 0.004}
MONITOR = {"vdiov1": 0.05, "tdiov1": 0.008, "vshort": 0.2, "tshort": 300e-6, "vciov": -0.03, "tciov": 0.004}
SETTLED = 0.015  # longer than the 2 ms after a cut, and than three scans


def simulation(board, part, volts, cells=None, on="cpython", blocks=None, **overrides):
    """Delays are shortened, since a second of circuit takes tens of seconds."""
    listed = Settings(part, cells).values
    quick = {key: value for key, value in QUICK.items() if key in listed} | (
        {"tdet": 0.02, "trel": 0.01} if "tdet" in listed else {}
    )
    pack = Pack(volts=volts, r0="5mOhm", r1=0)
    board = boards.load(board)
    if listed.get("vciov", 0) < -0.5:  # no board carries the charge that reaches such a level
        board = boards.without_its_guard(board)
    return CircuitSimulation(Settings(part, cells, quick | overrides), pack, board, on, blocks)


def after(run, seconds=SETTLED, **changes):
    run.set(**changes)
    run.advance(seconds)
    return run.protector.status


def trips_and_holds(run, status, delay, way, **cause):
    """`way` is the sign of the current that must stop."""
    assert status in after(run, 1.3 * delay + SETTLED / 2, **cause)
    seen = len(run.protector.timeline.statuses())
    assert status in after(run) and len(run.protector.timeline.statuses()) == seen
    assert -way * run.bench.spice["vini"] / run.bench.board.shunt < 0.002, status  # amperes through the FETs


def story(run, rest):
    s, cells = run.settings.values, run.settings.cells
    ohms = run.shunt or run.bench.board.shunt + (
        0.04 if circuit.is_breadboard(run.bench.board) else 0.004
    )  # the shunt and both FETs
    light_amperes = min(0.1, 0.015 / ohms)  # under every current level
    light = f"{rest * cells / light_amperes}Ohm"
    charger = {"volts": cells * 4.6, "amps": light_amperes}
    calm = {"load": "none", "charger": "none", "volts": rest}
    assert after(run, 0.002) == []

    overloads = [("discharge_overcurrent_1", f"{1.3 * s['vdiov1'] / ohms}A", s["tdiov1"])] if "vdiov1" in s else []
    overloads += [("discharge_overcurrent_2", f"{1.3 * s['vdiov2'] / ohms}A", s["tdiov2"])] if "vdiov2" in s else []
    for status, load, delay in overloads + [("short_circuit", "short", 0.001)] * ("vshort" in s):
        trips_and_holds(run, status, delay, -1, load=load)
        if s.get("overcurrent_release") == "charger":
            assert status in after(run, load="none")
            run.set(charger=charger)
        assert after(run, load="none") == [], status
        run.set(**calm)

    if "vciov" in s:
        strong = charger | {"amps": -1.4 * s["vciov"] / ohms, "volts": cells * rest + 2}
        trips_and_holds(run, "charge_overcurrent", s["tciov"], 1, charger=strong)
        assert after(run, charger="none", load="none" if "rthch" in s else light) == []

    delay = s.get("tcu") or s["tdet"]
    trips_and_holds(
        run, "overcharge", delay, 1, load="none", volts=s["vcu"] + 0.05, charger=charger | {"volts": cells * 5}
    )
    if "vbu" in s and "tdet" in s:  # PACK waits a whole second, so it has a test of its own
        assert run.protector.balance == list(range(1, cells + 1))
    assert after(run, 2 * SETTLED, volts=min(s["vcl"], s.get("vbl", 9)) - 0.05, charger="none") == []
    if "vdiov1" in s and "vbu" not in s:  # the other release: under VCU, with a load
        trips_and_holds(run, "overcharge", delay, 1, volts=s["vcu"] + 0.05, charger=charger | {"volts": cells * 5})
        assert after(run, volts=s["vcu"] - 0.03, charger="none", load=light) == []

    if "vdl" in s:
        trips_and_holds(run, "overdischarge", s.get("tdl") or s["tdet"], -1, load=light, volts=s["vdl"] - 0.05)
        recovered = after(run, 2 * SETTLED, load="none", volts=s["vdu"] + 0.05)
        assert (
            ("power_down" in recovered)
            if s.get("power_down", "V0CHA" in vars(run.settings.family) and not run.shunt)
            else recovered == []
        )
        if "vbu" not in s:
            trips_and_holds(run, "overdischarge", s["tdl"], -1, load=light, volts=s["vdl"] - 0.05)
            # The one-cell parts without a shunt release at VDL only below -0.7 V, which a body diode does not reach.
            level = s["vdl" if run.shunt or cells > 1 else "vdu"]
            assert after(run, load="none", volts=level + 0.05, charger=charger) == []

    run.set(**calm)
    for pin, stopping in (("ctlc", "charge_inhibit"), ("ctld", "discharge_inhibit"), ("psi", "power_save")):
        if (normal := run.settings.family.INPUTS.get(pin)) is not None:
            assert after(run, s.get("tdet", 0) + 0.003, **{pin: 1 - normal}) == [stopping]
            assert after(run, s.get("trel", 0) + 0.003, **{pin: normal}) == []
    if "ctl" in run.settings.family.INPUTS:
        assert after(run, ctl="open") == ["charge_inhibit", "discharge_inhibit"] and after(run, ctl="low") == []


# Each board at a low and at a full charge, and each family on each kind of front end that it is meant for.
STORIES = [
    ("pico_breadboard", "S-82A1AAC", None, {}, "full"),
    ("pico_breadboard", "S-82A1ABI", None, {}, "low"),
    ("pico_1s", "S-82A1ABI", None, {}, "low"),
    ("pico_1s", "S-82A1AAB", None, {"overcurrent_release": "charger"}, "full"),
    ("pico_1s", "DW01A", None, {"tshort": 200e-6}, "full"),
    ("pico_1s", "BQ29700", None, {}, "low"),
    ("pico_1s", "S-8261AAJ", None, {}, "full"),
    ("esp32_1s", "S-82A1AAC", None, {}, "low"),
    ("esp32_1s", "S-82A1ABI", None, {}, "full"),
    ("pico_breadboard_3s", "S-8253DAA", None, {}, "low"),
    ("pico_breadboard_3s", "S-8245BAB", 3, {}, "full"),
    ("pico_breadboard_3s", "S-8244AAA", 3, {}, "low"),
    ("pico_breadboard_3s", "S-8209AAA", 3, MONITOR, "full"),
    ("pico_breadboard_3s", "HY2120-CB", None, {}, "low"),
    ("pico_breadboard_3s", "PACK-NMC", 3, {}, "full"),
    ("pico_5s", "S-82A1ABI", None, {}, "full"),
    ("pico_5s", "S-8253DAA", None, {}, "full"),
    ("pico_5s", "S-8245DAB", 3, {}, "low"),
    ("pico_5s", "S-8244AAA", None, {}, "full"),
    ("pico_5s", "S-8209AAA", 5, MONITOR, "low"),
    ("pico_5s", "HY2120-CB", None, {}, "full"),
    ("esp32_5s", "S-8245BAB", None, {}, "full"),
    ("esp32_5s", "S-8253DAA", None, {}, "low"),
    ("esp32_5s", "S-8209AAH", 3, MONITOR, "full"),
    ("pico_10s", "S-8253DAA", None, {}, "low"),
    ("pico_10s", "S-8209AAA", 10, MONITOR, "full"),
]


@pytest.mark.parametrize(
    ("board", "part", "cells", "overrides", "charge"), STORIES, ids=[f"{story[0]}-{story[1]}" for story in STORIES]
)
def test_every_protection_trips_holds_and_releases(board, part, cells, overrides, charge):
    listed = Settings(part).values
    rest = (
        max(listed.get("vdu", 0) + 0.1, 3.25) if charge == "low" else min(listed.get("vbl", 4.25), listed["vcl"]) - 0.05
    )
    with simulation(board, part, rest, cells, **overrides) as run:
        story(run, rest)


@pytest.mark.rp2040
@pytest.mark.parametrize(("board", "part"), [("pico_1s", "S-82A1AAC"), ("pico_5s", "S-8245BAB")])
def test_the_real_firmware_does_the_same(board, part):
    with simulation(board, part, 3.25, on="rp2040") as run:
        story(run, 3.25)


def test_heat_trips_holds_and_releases_through_the_thermistors_circuit(monkeypatch):
    monkeypatch.setattr(s8245, "TTH", 0.1)  # no setting shortens it. The thermistor is read every 0.512 s
    with simulation("pico_5s", "S-8245BAB", 3.7, 3) as run:
        assert after(run, 0.65, temp_c=70, load="1A") == ["discharge_hot"] and abs(run.current) < 0.01
        assert after(run, 0.65, temp_c=25) == []


@pytest.mark.exhaustive
def test_the_general_protector_balances_and_watches_the_cold_on_the_breadboard():
    with simulation("pico_breadboard_3s", "PACK-NMC", 3.7, 3) as run:
        assert after(run, 2.6, temp_c=-5, volts=[3.7, 4.2, 3.7]) == ["charge_cold"] and not run.protector.co
        assert run.protector.balance == [2]
        assert after(run, 2.6, temp_c=25, volts=3.7) == [] and run.protector.balance == []


def test_a_charge_driver_that_feeds_vm_keeps_an_overcurrent_trip_for_good():
    """This is why that resistor is megohms."""
    blocks = circuit.blocks(boards.load("pico_1s"))
    next(block for block in blocks if block.name == "co_driver").parts["R7"].value = 1.5e3
    with simulation("pico_1s", "S-82A1ABI", 3.25, blocks=blocks) as run:
        after(run, load="20A")
        assert after(run, load="none") == ["discharge_overcurrent_2"] and run.bench.spice["vm"] > 1


@pytest.mark.parametrize("on", ["cpython", pytest.param("rp2040", marks=pytest.mark.rp2040)])
def test_pico_1s_lets_go_of_its_supply_and_wakes_into_overdischarge(on):
    with simulation("pico_1s", "S-82A1AAC", 3.3, on=on, tsleep=0.05) as run:
        assert after(run, 0.05, volts=2.75, load="100Ohm") == ["overdischarge"]
        assert after(run, 2.4, volts=2.9) == ["overdischarge", "power_down"]  # between VDL and VDU
        assert 0 < -run.bench.spice["ecell1#branch"] < 50e-6
        after(run, 0.02, button=True)
        assert after(run, 0.4, button=False) == ["overdischarge"] and run.protector.co and abs(run.current) > 0.02
        assert after(run, 2.4, load="none")[-1] == "power_down" and 0 < -run.bench.spice["ecell1#branch"] < 50e-6
        assert after(run, 0.4, charger={"volts": 4.2, "amps": 0.5}) == [] and run.current > 0.4
        assert [entry.do for entry in run.protector.timeline] == [True, *[False] * 4, True]


@pytest.mark.parametrize("board", ["pico_5s", "pico_10s", "esp32_1s", "esp32_5s"])
def test_a_sagging_adapter_is_a_sensor_fault(board):
    with simulation(board, "S-82A1AAC", 3.7) as run:
        assert after(run, 0.02, adapter=11.4) == []
        assert after(run, 0.04, adapter=8.5) == ["sensor_fault"] and not run.protector.co


def test_the_command_charts_the_gates_and_refuses_what_a_board_lacks(cli, tmp_path):
    story = tmp_path / "story.toml"
    story.write_text('part = "S-82A1AAC"\nduration = "5ms"\n[[step]]\nat = "1ms"\nload = "short"\n')
    status, out, err = cli("simulate", story, "--circuit", "pico_1s", "--json", "--plot", tmp_path / "chart.svg")
    _, cut = json.loads(out)["timeline"]
    assert status == 0 and cut["status"] == ["short_circuit"] and 196e-6 < cut["t"] - 0.001 < 364e-6, err
    assert "DO gate" in (tmp_path / "chart.svg").read_text("utf-8")
    story.write_text(story.read_text() + 'adapter = "9V"\n')
    assert "pico_1s has none" in cli("simulate", story, "--circuit", "pico_1s")[2]
    assert "--circuit" in cli("simulate", story)[2]
    assert "no circuit" in cli("simulate", "demo", "--circuit", "pico_bare")[2]
    assert "cell channels" in cli("simulate", "s8253-overcurrent", "--circuit", "pico_1s")[2]
