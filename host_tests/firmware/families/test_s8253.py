"""The S-8253C/D. S-8253DAA: 4.35/4.05 V, 2.4/2.7 V, 0.3 V. VM is the drop across the FETs."""

import pytest

from support import after, delay, gates, pinned


def part(**initial):
    return pinned("S-8253DAA", initial=initial)


def test_overcharge_trips_when_any_cell_is_above_vcu_for_tcu():
    p = part()
    assert delay(p, cell3=4.35) is None
    assert delay(p, cell3=4.351) == 1.15
    assert (p.status, gates(p)) == (["overcharge"], (False, True))


def test_overcharge_releases_when_all_cells_are_at_vcl():
    p = part(cell1=4.4)
    assert after(p, cell1=4.05, cell2=4.051) == ["overcharge"]
    assert after(p, cell2=4.05) == []


def test_overcharge_releases_at_vcu_when_the_drop_reaches_viov1():
    p = part(cell1=4.4)
    assert after(p, cell1=4.351, vm=0.3) == ["overcharge"]
    assert after(p, cell1=4.35, vm=0.299) == ["overcharge"]
    assert after(p, vm=0.3) == []


def test_overdischarge_trips_when_any_cell_is_below_vdl_and_pulls_vmp_down():
    p = part()
    assert delay(p, cell2=2.4) is None
    assert delay(p, cell2=2.399) == 0.144
    assert (p.status, gates(p), p.vm_pull) == (["overdischarge"], (True, False), "vdd")


def test_vmp_exactly_at_vdd_is_no_charger_so_the_release_is_at_vdu():
    p = part(cell1=2.3)
    assert after(p, cell1=2.699) == ["overdischarge"]
    assert after(p, cell1=2.7) == []


def test_overdischarge_releases_at_vdl_with_vmp_above_vdd():
    p = part(cell1=2.3)
    assert after(p, cell1=2.399, vm=-0.001) == ["overdischarge"]
    assert after(p, cell1=2.4) == []


def test_power_down_holds_both_fets_off_until_vmp_reaches_800_mv():
    p = part(cell1=2.3)
    assert after(p, vmp=0.8) == ["overdischarge"]
    assert after(p, cell1=3.5, vmp=0.799) == ["overdischarge", "power_down"]
    assert gates(p) == (False, False)
    assert after(p, vmp=0.8) == []


@pytest.mark.parametrize(
    ("drop", "seconds", "status"),
    [
        (0.3, None, []),
        (0.301, 0.009, ["discharge_overcurrent_1"]),
        (0.5, 0.009, ["discharge_overcurrent_1"]),
        (0.501, 0.0045, ["discharge_overcurrent_2"]),
        (1.2, 0.0045, ["discharge_overcurrent_2"]),
        (1.201, 0.0003, ["short_circuit"]),
    ],
)
def test_each_level_of_drop_turns_both_fets_off(drop, seconds, status):
    p = part()
    assert delay(p, vm=drop) == seconds
    assert (p.status, gates(p)) == (status, (not status, not status))


def test_the_levels_share_one_timer():
    p = part()
    after(p, 0.003, vm=0.35)
    assert delay(p, vm=0.6) == 0.0015


def test_overcurrent_releases_at_viov1_and_pulls_vmp_up():
    p = part()
    after(p, 1, vm=10)
    assert (after(p, vm=0.301), p.vm_pull) == (["short_circuit"], "vss")
    assert after(p, vm=0.3) == []


def test_in_overcharge_only_level_3_is_watched_and_the_timer_starts_there():
    p = part(cell1=4.4)
    assert after(p, 5, vm=0.7) == ["overcharge"]
    assert delay(p, vm=1.3) == 0.0003


def test_the_shared_timer_has_not_run_out_when_overcharge_releases():
    p = part(cell1=4.4, vm=0.7)
    assert after(p, 5) == ["overcharge"]
    assert after(p, cell1=4.3) == []
    assert p.wait(1) == 0.0045


@pytest.mark.parametrize(("stop", "go"), [("high", "low"), ("open", "middle")])
def test_ctl_high_or_open_turns_both_fets_off_at_once(stop, go):
    p = part()
    assert (after(p, ctl=stop), gates(p)) == (["charge_inhibit", "discharge_inhibit"], (False, False))
    assert after(p, ctl=go) == []


def test_test_mode_shortens_tcu_forty_times():
    assert delay(part(ctl="middle"), cell1=4.4) == 0.02875


def test_ctl_high_is_not_test_mode():
    assert delay(part(ctl="high"), cell1=4.4) == 1.15


def test_test_mode_times_and_releases_overcurrent_from_viov2():
    p = part(ctl="middle")
    assert delay(p, vm=0.5) is None
    assert delay(p, vm=0.501) == 0.0045
    assert after(p, 1) == ["discharge_overcurrent_2"]
    assert after(p, vm=0.5) == []


def test_power_down_turns_co_off_once_the_charger_is_no_longer_above_vdd():
    p = part(cells=0.2, vmp=0.8)
    after(p, cells=0.3, vmp=0.85)
    assert (after(p, cells=0.25, vmp=0.76), p.co) == (["overdischarge", "power_down"], True)
    p.set(vmp=0.75)
    assert not p.co


def test_a_charger_above_vdd_alone_does_not_overrule_power_down():
    assert not part(cells=0.1, vmp=0.5).co
