"""The S-8244. S-8244AAA: 4.45 V, with 0.38 V of hysteresis."""

import pytest

from support import after, delay, gates, pinned


def test_overcharge_trips_above_vcu_and_do_is_reported_on():
    p = pinned("S-8244AAA")
    assert delay(p, cell4=4.45, cell1=0) is None
    assert delay(p, cell4=4.451) == 1.5
    assert (p.status, gates(p)) == (["overcharge"], (False, True))


def test_overcharge_releases_when_all_cells_are_vcd_below_vcu():
    p = pinned("S-8244AAA")
    after(p, 2, cell1=4.5)
    assert after(p, cell1=4.07, cell2=4.071) == ["overcharge"]
    assert after(p, cell2=4.07) == []


@pytest.mark.parametrize(("capacitor", "seconds"), [("1uF", 15.0), ("10nF", 0.15), (0, 0.004)])
def test_the_delay_is_15_s_per_microfarad_and_4_ms_without_a_capacitor(capacitor, seconds):
    assert delay(pinned("S-8244AAA", c_ict=capacitor), cell1=4.5) == seconds


def test_an_overcharge_at_start_still_takes_the_whole_delay():
    assert pinned("S-8244AAA", initial={"cell1": 4.6}).wait(5) == 1.5


@pytest.mark.parametrize(
    ("name", "overrides", "levels"),
    [
        ("S-8244AAA", {}, ["low", "high"]),
        ("S-8244AAB", {}, ["low", "open"]),
        ("S-8244AAD", {}, ["high", "open"]),
        ("S-8244AAA", {"output": "cmos_low"}, ["high", "low"]),
    ],
)
def test_output_types(name, overrides, levels):
    p = pinned(name, **overrides)
    normal = p.output_level
    after(p, 2, cell1=4.7)
    assert [normal, p.output_level] == levels
