"""What a board tells of a trip: its cause, its samples, what its release waits for, and the name of each event.

The figures are the datasheets', and those of `docs/families/pack.md`. The boards' shunts have 5 mOhm.
"""

import math
import random
import re
from array import array

import pytest

from cellwarden import supervisor
from cellwarden.settings import parts
from support import EXAMPLES

OVERLOAD = "14 A, over 6.8 A for 16 ms"  # on an S-82A1AAC
NUMBER = r"-?[\d.]+"


def overload(board):
    board.set(vini=0.07, vm=3.5)
    board.run(20_000)
    board.set(vini=0)
    board.run(5000)
    return board


def overloaded_pico(flash):
    pico = flash("pico_1s", "S-82A1AAC").boot()
    pico.set({"vini": 0.07, "vm": 3.5})
    pico.run(20_000)
    pico.set({"vini": 0})
    pico.run(15_000)
    return pico


def causes(board):
    return [event.causes for event in board.events() if event.causes]


def rounded(text):
    """The ADC's steps show in a volt's third decimal."""
    return re.sub(r"\d+\.\d{3} V", lambda volts: f"{float(volts[0][:-2]):.2f} V", text)


@pytest.mark.parametrize(
    ("board", "part", "inputs", "status", "cause"),
    [
        ("pico_1s", "S-82A1AAC", {"vini": -0.03}, "charge_overcurrent", r"6\.0\d A of charge, over 4.4 A for 16 ms"),
        ("pico_1s", "S-82A1AAC", {"vini": 0.25, "vm": 3}, "short_circuit", "50 A, over 36 A after a delay of 280 us"),
        ("pico_1s", "S-82A1AAC", {"vini": 2, "vm": 3}, "short_circuit", r"at least \d+\.?\d* A, over 36 A .*"),
        ("pico_1s", "S-82A1AAC", {"cell1": 2.7}, "overdischarge", "cell 1 at 2.70 V, under 2.80 V for 32 ms"),
        ("pico_1s", "S-82A1AAI", {"cell1": 2.5, "vm": 2.5}, "power_down", "no charger, VM at 2.50 V, over 0.70 V"),
        ("pico_1s", "S-82A1AAC", {"cell1": 2.2, "vini": 0.02}, "short_circuit", "the load pulled .* to 2.20 V, .*"),
        ("pico_1s", "BQ29700", {"vm": 0.2}, "discharge_overcurrent_1", r"VM at \S+ mV, over 100.0 mV for 20 ms"),
        ("pico_5s", "S-8245BAB", {"cell4": 4.3}, "overcharge", r"cell 4 at 4.30 V, over 4.25 V for \S+ m?s"),
        ("pico_5s", "S-8245BAB", {"ctlc": 0}, "charge_inhibit", r"CTLC was low or open for \S+ [um]s"),
        ("pico_5s", "S-8209AAA", {"cell2": 4.2}, "overcharge", "cell 2 at 4.20 V, over 4.10 V for 100 ms"),
        ("pico_5s", "PACK-NMC", {"th": 0.8}, "discharge_hot", r"65\.\d C, over 60.0 C for 2 s"),
        ("pico_5s", "PACK-NMC", {"cell3": 1.5}, "zero_volt_inhibit", "cell 3 at 1.50 V, under 2.00 V"),
        ("pico_5s", "PACK-NMC", {"th": 0.999}, "sensor_fault", "the thermistor is shorted"),
    ],
)
def test_a_cause_is_what_was_measured_against_its_level_and_its_delay(start, board, part, inputs, status, cause):
    board = start(board, part)
    board.set(**inputs)
    for _ in range(300):
        board.run(10_000)
        if status in board.statuses:
            break
    (told,) = [each[status] for each in causes(board) if status in each]
    assert re.fullmatch(cause, rounded(told))
    assert any(reason.startswith(f"{status}: {told}; releases") for reason in board.status().reasons)


def test_a_trip_by_the_mean_or_by_the_cold_level_names_that_level(flash):
    pico = flash("pico_5s", "PACK-NMC", 3, {"tdiov1": 0.05}).boot()
    while pico.gates[1]:
        for vini in (0.09, 0.09, 0.09, 0.09, 0):
            pico.set({"vini": vini})
            pico.run(1000)
    assert re.fullmatch(r"a mean of 1\d\.?\d? A, over 11 A for 62.5 ms", causes(pico)[0]["discharge_overcurrent_1"])
    pico = flash("pico_5s", "PACK-NMC", 3, {"tdiov1": 0.05, "vdiov_cold": "5A", "cold_c": 10})
    pico.set({"th": 0.3})
    pico.boot().set({"vini": 0.07})
    pico.run(60_000)
    assert causes(pico)[0] == {"discharge_overcurrent_1": "14 A, over 5 A for 50 ms"}


def test_an_own_status_has_a_cause_too(start):
    board = start(
        str(EXAMPLES / "pico_1s_with_spares.json"), "WARN", family=(EXAMPLES / "low_cell_warning.py").read_text()
    )
    board.run(600_000, cell1=3.1)
    assert re.fullmatch(r"cell 1 at 3.10 V, under 3.30 V for 500 ms", rounded(*causes(board)[0].values()))


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ("r.active('sensor_fault')", "cell 1 is at a rail"),
        ("r.blind", "cell 1 is at a rail"),
        ("r.active('held')", "off"),
    ],
)
def test_an_own_status_that_follows_the_board_has_a_cause(start, condition, cause):
    family = f"NAME, BASE, STATUSES = 'MINE', 'S-82A1AAC', ['alarm']\ndef declare(r, s): r.latch('alarm', {condition})"
    board = start("pico_1s", "MINE", family=family)
    supervisor.hold(True)
    board.run(10_000, cell1=9)
    assert any(reason.startswith(f"alarm: {cause}") for reason in board.status().reasons)


@pytest.mark.parametrize("change", [{"vdiov1": "16A"}, {"tdiov1": "1s"}, {"part": "S-82A1AAI"}, {"part": "BQ29700"}])
def test_a_cause_outlives_new_settings(start, change):
    board = overload(start("pico_1s", "S-82A1AAC"))
    board.configure(**change)
    assert causes(board) == [{"discharge_overcurrent_1": OVERLOAD}] and OVERLOAD in board.status().reasons[0]


def test_each_event_keeps_the_level_of_its_own_moment(start):
    board = overload(start("pico_1s", "S-82A1AAC"))
    board.run(5000, vm=0)
    board.configure(vdiov1="10A", tdiov1="8ms")
    said = [each["discharge_overcurrent_1"] for each in causes(overload(board))]
    assert said == [OVERLOAD, "14 A, over 10 A for 8 ms"]


@pytest.mark.parametrize("before_us", range(15_000, 16_500, 250))
def test_a_trip_at_the_moment_of_new_settings_keeps_its_cause(start, before_us):
    board = start("pico_1s", "S-82A1AAC")
    board.run(before_us, vini=0.07, vm=3.5)
    board.configure(vdl=2.5)
    board.run(5000)
    assert causes(board) == [{"discharge_overcurrent_1": OVERLOAD}]


def test_a_trip_without_its_delay_claims_none(start):
    board = start("pico_1s", "S-82A1AAC", inputs={"cell1": 4.5})
    board.configure(vdl=3.9, vdu=4.0)
    board.run(100_000, cell1=4.1)
    board.configure(vdl=4.15, vdu=4.2)
    texts = [rounded(event.text) for event in board.events() if event.tripped]
    assert re.search(r"started after power-on; overcharge \(cell 1 at 4.50 V, over 4.4\d V\)", texts[0])
    assert "new settings; overdischarge (cell 1 at 4.10 V, under 4.15 V)" in texts[1]


@pytest.mark.parametrize("has_a_plan", [True, False])
def test_a_cause_outlives_a_soft_reset_and_a_second_one(flash, has_a_plan):
    pico = overloaded_pico(flash)
    pico.files["/plan.bin"] *= has_a_plan
    for _ in range(2):
        pico.soft_reset()
        pico.boot().run(10_000)
        assert causes(pico) == [{"discharge_overcurrent_1": OVERLOAD}] and OVERLOAD in pico.status().reasons[0]


def test_seven_causes_outlive_a_reset_and_an_eighth_is_not_known(flash):
    rules = "".join(f"    r.latch('s{n}', r.any_cell < 3.{n}, 0.01)\n" for n in range(6))
    family = f"NAME, BASE = 'MINE', 'S-82A1AAI'\nSTATUSES = {[f's{n}' for n in range(6)]}\ndef declare(r, s):\n{rules}"
    pico = flash("pico_1s", "MINE", family=family).boot()
    pico.set({"cell1": 2.5, "vm": 2.5})
    pico.run(100_000)
    before = [reason.partition(";")[0] for reason in pico.status().reasons]
    pico.soft_reset()
    after = [reason.partition(";")[0] for reason in pico.boot().status().reasons]
    assert len(before) == 8 and after == [*before[:7], "s5: its cause is not known"]


@pytest.mark.parametrize("seed", range(5))
def test_a_cause_that_was_overwritten_is_said_to_be_unknown(flash, seed):
    pico, chance = overloaded_pico(flash), random.Random(seed)
    pico.top_of_heap[:] = array("I", [chance.getrandbits(32) * (seed > 0) for _ in pico.top_of_heap])
    pico.soft_reset()
    assert causes(pico.boot()) == [{"discharge_overcurrent_1": "its cause is not known"}]


def test_a_standing_trip_keeps_its_cause_through_any_number_of_others_and_no_event_gets_anothers(start):
    board = start("pico_5s", "PACK-NMC", 3, {"tdiov1": 0.01})
    board.run(20_000, vini=0.07, vm=10)
    for turn in range(40):
        board.run(10_000, vini=0, cell3=1 + turn / 100)
        board.stall(5000)
        board.run(260_000 if turn % 4 == 0 else 10_000, cell3=3.5 if turn % 3 else 1.9)
    assert "14 A, over 10 A for 10 ms" in str(board.status())
    kinds = {"discharge_overcurrent_1": "14 A", "zero_volt_inhibit": "cell 3", "overdischarge": "cell 3"}
    told = [(kinds[name], cause) for each in causes(board) for name, cause in each.items()]
    assert len(told) > 16 and all(cause.startswith((kind, "its cause is not known")) for kind, cause in told)


def needs(board, status):
    """The first way to release it: for each input its name, its value, whether it must rise, and the level."""
    reason = next(reason for reason in board.status().reasons if reason.startswith(status + ":"))
    pattern = rf"(cell \d+|VM) is ({NUMBER}) (m?)V, and must (rise above|fall below) ({NUMBER}) (m?)V"
    way = reason.partition("; releases")[2].partition(" (")[2].split(". Or: ")[0]
    return [
        (name.replace(" ", "").lower(), float(value) / 1000 ** len(m), side[0] == "r", float(level) / 1000 ** len(n))
        for name, value, m, side, level, n in re.findall(pattern, way)
    ]


def test_a_release_says_what_it_waits_for(start):
    board = start("pico_1s", "S-82A1AAC", inputs={"cell1": 3.8})
    overload(board).run(1000, vm=3.8)
    assert rounded(board.status().reasons[0]).endswith("(VM is 3.80 V, and must fall below 3.04 V)")


@pytest.mark.parametrize("part", [*[name for name in parts.names() if "8244" not in name][::9], "PACK-NMC"])
@pytest.mark.parametrize("trip", ["overcharge", "overdischarge", "current"])
def test_doing_what_the_figures_ask_for_releases_the_trip_and_stopping_short_does_not(start, part, trip):
    board = start("pico_5s", part, overrides={"unwatched_cells": True})
    values, cells = supervisor.legend.values, supervisor.legend.cells
    if trip == "current" and "vdiov1" not in values:
        trip = "overcharge"
    if trip == "current":
        board.set(**{"vm": 3.5 * cells} | {supervisor.legend.sense: 1.1 * values["vdiov1"]})
    else:
        board.set(cell1=values["vcu"] + 0.05 if trip == "overcharge" else values["vdl"] - 0.05)
    while not board.statuses:
        board.run(50_000)
    after = {"overcharge": -0.05, "overdischarge": sum(board.volts[f"cell{n + 1}"] for n in range(cells)) - 0.05}
    board.run(20_000, vini=0, vm=after.get(trip, 3.5 * cells))
    status = board.statuses[0]
    asked = needs(board, status)
    assert asked and all(value == pytest.approx(board.volts[name], abs=0.03) for name, value, _, _ in asked)
    for past in (-1, 1):
        for name, _, must_rise, level in asked:
            board.set(
                **{name: level + past * (1 if must_rise else -1) * (0.06 if level > 2 and name == "vm" else 0.008)}
            )
        board.run(60_000)
        assert (status in board.statuses) == (past < 0), asked


@pytest.mark.parametrize(
    ("part", "amperes", "delay_ms"), [("S-82A1AAC", 14, 16), ("PACK-NMC", 14, 320), ("PACK-NMC", 25, 20)]
)
def test_the_samples_cover_the_whole_delay_and_what_came_before(flash, part, amperes, delay_ms):
    """A motor's inrush falls from half as much again, within a tenth of the delay."""
    pico = flash("pico_5s" if "PACK" in part else "pico_1s", part).boot()
    pico.set({"vini": 0.005})
    pico.run(2000 * delay_ms)
    began = pico.now_us
    while pico.gates[1]:
        pico.set({"vini": 0.005 * amperes * (1 + 0.5 * math.exp((began - pico.now_us) / (100 * delay_ms))), "vm": 0.3})
        pico.run(100)
    pico.run(1000)
    event = next(event for event in pico.events() if event.tripped)
    samples = [volts / 0.005 for volts in event.samples]
    assert len(samples) == 60 and 1.2 * delay_ms <= 60 * event.sample_us / 1000 <= 2 * delay_ms
    assert samples[:8] == pytest.approx([1] * 8, abs=0.1) and max(samples) == pytest.approx(1.5 * amperes, rel=0.05)
    assert all(lowest <= highest for lowest, highest in zip(samples[::2], samples[1::2], strict=True))
    rise = next(place for place, each in enumerate(samples) if each > 2)
    assert (60 - rise) * event.sample_us / 1000 == pytest.approx(delay_ms, abs=4 * event.sample_us / 1000)


def test_samples_of_two_paces_are_never_mixed(flash):
    pico = flash("pico_1s", "S-82A1AAC").boot()
    pico.run(40_000)
    pico.configure(tdiov1="128ms")
    pico.set({"vini": 0.07, "vm": 3.5})
    pico.run(130_000)
    event = pico.events()[-1]
    assert len(event.samples) * event.sample_us == pytest.approx(130_000, abs=5 * event.sample_us)


def texts(board):
    return [event["text"] for event in board.events()[1:]]


def test_an_event_names_off_and_on(start):
    board = start("pico_1s", "S-82A1AAC")
    for wanted in (True, False):
        supervisor.hold(wanted)
        board.run(1000)
    assert texts(board) == ["off(): CO OFF, DO OFF", "on(): CO on, DO on"]


def test_an_event_names_the_0_v_rule(start):
    board = start("pico_5s", "S-82A1AAC", overrides={"zero_volt_charge": True}, inputs={"cell1": 0.3, "vm": 0.3})
    board.run(10_000, vm=-0.8)
    assert texts(board)[-1] == "the 0 V rule: CO on, DO OFF"


def test_an_event_names_the_discharge_that_lets_co_on_in_the_cold(flash):
    pico = flash("pico_5s", "PACK-NMC", 3)
    pico.set({"th": 0.2})
    pico.boot()
    for vini in (0.02, 0):
        pico.set({"vini": vini})
        pico.run(200_000)
    assert texts(pico) == ["the pack discharges: CO on, DO on", "the discharge has ended: CO OFF, DO on"]


def test_a_calibration_that_lets_an_esp32s_gates_on_is_not_taken_for_on(start):
    board = start("esp32_1s", "S-82A1AAC")
    calibration = board.configure().calibration
    for each in ({}, calibration):
        board.configure(calibration=each)
    assert texts(board) == ["new settings: CO OFF, DO OFF", "new settings: CO on, DO on"]
