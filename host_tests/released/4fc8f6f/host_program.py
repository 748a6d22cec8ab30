"""A user's own tests, written against the host's Python interfaces. pytest runs this file by itself."""

import pytest

from cellwarden_tools import Pack, Protector, Simulation


def test_the_fixture_cuts_a_stalled_motor_but_not_its_start(protector):
    p = protector("S-82A1AAC", shunt="5mOhm", tdiov1="8ms")
    p.set(cell1=3.6, current=-20)
    p.advance("5ms")
    p.set(current=-2)
    p.advance(1)
    assert p.do is True and p.co is True and p.status == [] and p.time == pytest.approx(1.005)
    p.set(current="-20A")
    assert p.wait("1s") == pytest.approx(0.008)
    assert p.timeline.statuses() == [(), ("discharge_overcurrent_1",)]
    last = p.timeline[-1]
    assert (last.t, last.co, last.do, last.balance) == (pytest.approx(1.013), True, False, ())
    assert (p.vm, p.vm_pull, p.inputs["vini"]) == (pytest.approx(3.6), "vss", pytest.approx(0.1))
    p.set(vini=0, vm=3.6)
    assert p.wait(timeout=1) is None
    p.set(vm=None)
    assert p.status == []


def test_each_family_answers_its_own_inputs():
    with Protector("S-8245BAB", 4, on="cpython", initial={"cells": [3.6, 3.7, 3.8, 3.9]}) as p:
        p.set(temp_c=80)
        assert 2 <= p.wait(5) <= 2.6 and p.status == ["discharge_hot"]
        p.set(th_ratio=0.5, ctlc=0, ctld=0)
        p.advance("3s")
        assert p.status == ["charge_inhibit", "discharge_inhibit"] and not p.pso
        p.set(psi=0)
        p.advance("2ms")
        assert "power_save" in p.status and p.pso
    with Protector(part="s8253daa", cells=3) as p:
        p.set(cells=3.5, vmp=10.1, ctl="low")
        assert p.wait(1) == pytest.approx(0.009) and (p.co, p.do) == (False, False)
    with Protector("S-8209AAA") as p:
        p.set(cell2=4.07)
        assert p.wait(1) == pytest.approx(0.1) and p.balance == [2] and p.status == []
    p = Protector("S-8244AAAFN-CEA-T2")
    assert p.output_level == "low"
    p.set(cell4="4500mV")
    assert p.wait(5) == pytest.approx(1.5) and p.output_level == "high"
    p.close()


def test_bad_input_is_a_value_error():
    with pytest.raises(ValueError):
        Protector("S-82A1AAC").set(cell2=3.6)
    with pytest.raises(ValueError, match="vcu"):
        Protector("S-82A1AAC", vcu="42V")


def test_a_pack_runs_flat_and_a_charger_brings_it_back():
    simulation = Simulation("S-8253DAA", Pack(capacity_ah=2.5, charge=[1, 0.95, 1]))
    simulation.set(load="1A")
    simulation.advance("2h")
    assert simulation.protector.do and simulation.current == pytest.approx(-1)
    first, second, third = simulation.cells.resting_volts()
    assert second < first == third
    simulation.advance("1h")
    assert "overdischarge" in simulation.protector.status and simulation.warnings == []
    simulation.set(load="none", charger={"volts": 12.6, "amps": 1})
    simulation.advance(600)
    assert simulation.protector.status == [] and simulation.current == pytest.approx(1)


def test_a_simulation_takes_a_protector():
    p = Protector("S-82A1AAC", vdiov1="50mV")
    simulation = Simulation(p, Pack("lfp", 10, volts=3.3, r0="2mOhm", shunt="10mOhm"))
    simulation.set(load="4.5A")
    simulation.advance("1s")
    assert p.do
    simulation.set(load="5.5A")
    simulation.advance("1s")
    assert simulation.protector is p and p.status == ["discharge_overcurrent_1"]


@pytest.mark.parametrize(
    ("part", "given"),
    [
        ("S-82A1AAB-I6T1U", dict(vcu=4.3, vcl=4.1, vdl=2.6, vdu=2.9, vdiov1=0.03, vshort=0.2)),
        ("S-82A1AAC", dict(vciov=-0.03, tcu=0.512, tdl=0.064, tdiov1=0.032, tshort=530e-6, tciov=0.008, rriov=0.7)),
        ("S-82A1AAC", dict(zero_volt_charge=True, power_down=True, overcurrent_release="charger")),
        ("S-8245BAB", dict(c_cct=2e-7, c_cdt=2e-7, c_cit=2e-7, c_cit2=2e-7, c_cict=2e-7, rcit=8.31e6, tshort=3e-4)),
        ("S-8245BAB", dict(rthch=0.7, rthcl=0.25, rthdh=0.8, rthdl=0.2, ntc_r25=1e5, ntc_b=3950, rth=1e5)),
        ("S-8244AAA", dict(c_ict=2e-7, output="nch_open_drain")),
        ("S-8209AAA", dict(vbu=4.06, vbl=4.01, tdet=0.2, trel=0.05, discharge_balance=False)),
        ("S-8209AAA", dict(vdiov1=0.1, tdiov1=0.016, vdiov2=0.2, tdiov2=0.004, vriov=1.2)),
    ],
)
def test_a_protector_takes_each_key(part, given):
    assert Protector(part, **given).status == []
