"""The S-82A1A. S-82A1AAB: 4.47/4.27 V, 2.5/2.8 V, 48/140/-31 mV. S-82A1AAI and AAS: 30/45/150 mV."""

import pytest

from support import after, delay, gates, pinned


def overcharged(**overrides):
    return pinned("S-82A1AAB", initial={"cell1": 4.5}, **overrides)


def overdischarged(part="S-82A1AAB"):
    return pinned(part, initial={"cell1": 2.4, "vm": 0.1})


def overloaded(part="S-82A1AAB", **overrides):
    p = pinned(part, **overrides)
    after(p, 5, vini=0.048, vm=3.5)
    p.set(vini=0)
    return p


def test_overcharge_trips_above_vcu_after_tcu_and_turns_co_off():
    p = pinned("S-82A1AAB")
    assert delay(p, cell1=4.47) is None
    assert delay(p, cell1=4.471) == 1.0
    assert (p.status, gates(p), p.vm_pull) == (["overcharge"], (False, True), None)


def test_overcharge_releases_at_vcl():
    p = overcharged()
    assert after(p, cell1=4.271) == ["overcharge"]
    assert after(p, cell1=4.27) == []


def test_overcharge_releases_at_vcu_with_a_load():
    p = overcharged()
    assert after(p, cell1=4.471, vm=0.35) == ["overcharge"]
    assert after(p, cell1=4.47, vm=0.349) == ["overcharge"]
    assert after(p, vm=0.35) == []


def test_overcharge_without_hysteresis_releases_only_with_a_load():
    p = overcharged(vcl=4.47)
    assert after(p, cell1=3.5) == ["overcharge"]
    assert after(p, vm=0.35) == []


def test_overdischarge_trips_below_vdl_after_tdl_turns_do_off_and_pulls_vm_up():
    p = pinned("S-82A1AAB")
    assert delay(p, cell1=2.5) is None
    assert delay(p, cell1=2.499) == 0.128
    assert (p.status, gates(p), p.vm_pull) == (["overdischarge"], (True, False), "vdd")


def test_overdischarge_releases_at_vdl_with_a_charger():
    p = overdischarged()
    assert after(p, cell1=2.499, vm=0) == ["overdischarge"]
    assert after(p, cell1=2.5, vm=0.001) == ["overdischarge"]
    assert after(p, vm=0) == []


def test_overdischarge_releases_at_vdu_whatever_vm_is():
    p = overdischarged()
    assert after(p, cell1=2.799, vm=2.8) == ["overdischarge"]
    assert after(p, cell1=2.8) == []


def test_a_power_down_part_releases_at_vdu_only_with_vm_below_700_mv():
    p = overdischarged("S-82A1AAS")
    assert after(p, cell1=2.8, vm=0.7) == ["overdischarge"]
    assert after(p, vm=0.699) == []


def test_power_down_begins_within_800_mv_of_vdd_and_ends_at_700_mv():
    p = overdischarged("S-82A1AAS")
    assert after(p, vm=1.599) == ["overdischarge"]
    assert after(p, vm=1.6) == ["overdischarge", "power_down"]
    assert gates(p) == (True, False)
    assert after(p, vm=0.701) == ["overdischarge", "power_down"]
    assert after(p, vm=0.7) == ["overdischarge"]


def test_power_down_needs_overdischarge():
    assert after(pinned("S-82A1AAS"), 1, vm=3.5) == []


@pytest.mark.parametrize(
    ("vini", "seconds", "status"),
    [
        (0.0299, None, []),
        (0.030, 4.0, ["discharge_overcurrent_1"]),
        (0.0449, 4.0, ["discharge_overcurrent_1"]),
        (0.045, 0.016, ["discharge_overcurrent_2"]),
        (0.1499, 0.016, ["discharge_overcurrent_2"]),
        (0.150, 0.00028, ["short_circuit"]),
    ],
)
def test_each_discharge_level_trips_after_its_own_delay(vini, seconds, status):
    p = pinned("S-82A1AAI")
    assert delay(p, vini=vini, vm=3.5) == seconds
    assert (p.status, gates(p)) == (status, (True, not status))


def test_the_levels_share_a_timer_that_starts_at_vdiov1():
    p = pinned("S-82A1AAI")
    after(p, 0.010, vini=0.030)
    assert delay(p, vini=0.045) == 0.006


def test_a_higher_level_trips_at_once_if_the_shared_timer_has_passed_its_delay():
    p = pinned("S-82A1AAI")
    assert after(p, 1, vini=0.030) == []
    assert after(p, vini=0.2) == ["short_circuit"]


def test_a_150_us_spike_passes():
    p = pinned("S-82A1AAB")
    for _ in range(10):
        after(p, 150e-6, vini=0.5)
        after(p, 100e-6, vini=0)
    assert len(p.timeline) == 1


def test_overcurrent_releases_at_vriov_and_pulls_vm_down():
    p = overloaded()
    assert (after(p, vm=2.801), p.vm_pull) == (["discharge_overcurrent_1"], "vss")
    assert (after(p, vm=2.8), p.vm_pull) == ([], None)


@pytest.mark.parametrize(("release", "pull"), [("vdiov1", "vss"), ("charger", "vdd")])
def test_overcurrent_releases_at_vdiov1_with_the_other_two_options(release, pull):
    p = overloaded(overcurrent_release=release)
    assert (after(p, vm=0.049), p.vm_pull) == (["discharge_overcurrent_1"], pull)
    assert after(p, vm=0.048) == []


def test_discharge_current_is_masked_in_overcharge_only_while_the_cell_is_above_vcu():
    p = overcharged()
    assert after(p, 5, vini=0.5) == ["overcharge"]
    assert delay(p, cell1=4.47) == 0.00028


def test_discharge_current_is_watched_above_vcu_before_overcharge_trips():
    assert delay(pinned("S-82A1AAB"), cell1=4.5, vini=0.5) == 0.00028


def test_charge_overcurrent_is_sensed_on_vini_and_released_by_a_load():
    p = pinned("S-82A1AAB")
    assert delay(p, vini=-0.0309, vm=-1) is None
    assert delay(p, vini=-0.031) == 0.008
    assert (p.status, gates(p), p.vm_pull) == (["charge_overcurrent"], (False, True), None)
    assert after(p, 1, vini=0, vm=0.349) == ["charge_overcurrent"]
    assert after(p, vm=0.35) == []


def test_charge_overcurrent_is_masked_in_overdischarge():
    assert after(overdischarged(), 5, cell1=2.6, vini=-0.1) == ["overdischarge"]


@pytest.mark.parametrize(("permit", "status"), [(True, []), (False, ["charge_overcurrent"])])
def test_charge_overcurrent_is_masked_below_vdl_only_on_a_permit_part(permit, status):
    assert after(pinned("S-82A1AAB", zero_volt_charge=permit), 0.1, cell1=2.499, vini=-0.1) == status


def test_charge_overcurrent_is_watched_at_vdl_on_a_permit_part():
    assert delay(pinned("S-82A1AAB"), cell1=2.5, vini=-0.1) == 0.008


def test_overcurrent_is_held_by_a_current_exactly_at_vdiov1():
    p = overloaded()
    assert after(p, 1, vini=0.048, vm=0) == ["discharge_overcurrent_1"]
    assert len(p.timeline) == 2
