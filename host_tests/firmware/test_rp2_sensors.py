"""Sensor faults on the emulated RP2040."""

import pytest

from support.board import Bench, with_own_led

pytestmark = pytest.mark.rp2040
OFF, ON = (False, False), (True, True)


def reasons(bench):
    return " ".join(bench.ask("cellwarden.status()")["reasons"])


def test_bad_cell_readings_are_named_stop_the_balancing_and_clear_after_a_steady_second():
    bench = Bench(with_own_led("pico_5s"), "S-8209AAA", 5, inputs={"cell5": 4.07}).started()
    for inputs, named in [
        ({"cell2": 4.6, "cell3": 2.4}, "open tap: cell 2"),
        ({"cell2": 4.35, "cell3": 2.0}, "open tap: cell 2 reads high and its neighbour low (or a real imbalance"),
        ({"rail": 10}, "the 12 V rail is low"),
        ({"cell1": -3}, "cell 1 is at a rail"),
        ({"cell1": -0.3}, "cell 1 reads an impossible voltage"),
        ({"cell1": 5.2}, "cell 1 reads an impossible voltage"),
    ]:
        bench.run(4 * 9 * 250 + 1000, **bench.rest | {"cell5": 4.07, "rail": 12} | inputs)  # four scans and 1 ms
        assert bench.gates == OFF
        bench.run(250)  # the other pins follow in the next tick
        assert (bench.gates, bench.rig.bypassed, bench.rig.asserted["fault"]) == (OFF, 0, True)
        assert f"sensor_fault: {named}" in reasons(bench)
    assert bench.run(990_000, **bench.rest) == []
    bench.run(20_000)
    assert (bench.gates, bench.rig.asserted["fault"]) == (ON, False)


def test_each_stuck_address_line_is_caught_and_loses_no_trip():
    bench = Bench("pico_5s", "S-8245BAB", inputs={"cell1": 4.3, "vm": -0.5}).started()
    bench.run(10_000, cell1=4.2)
    for line in (1, 2, 4, 8):
        for level in (line, 0):
            bench.rig.stuck_address_lines = (line, level)
            bench.run(9000 + 250 * line)
            assert bench.gates == OFF
            assert "multiplexer is stuck" in reasons(bench)
            bench.rig.stuck_address_lines = (0, 0)
            bench.run(5000)
            assert "the readings are good again" in reasons(bench)
    assert bench.edges_since(0, ["co"]) == []
    assert "overcharge" in reasons(bench)


def test_an_open_thermistor_is_a_fault_after_the_parts_own_2_s():
    bench = Bench("pico_5s", "S-8245BAB").started()
    edges = bench.run(2.6e6, th=0)
    assert [2e6 <= time <= 2.52e6 for time, _, _ in edges] == [True, True]
    assert reasons(bench).startswith("sensor_fault: the thermistor is open")


def test_a_shorted_thermistor_at_start_applies_at_once():
    bench = Bench("pico_5s", "S-8245BAB", inputs={"th": 1}).started()
    assert "the thermistor is shorted" in reasons(bench)
    assert bench.edges_since(0) == []


def test_a_current_at_its_rail_is_an_overcurrent_and_vm_at_its_rail_is_normal(started_pico):
    bench = started_pico
    assert bench.run(20_000, vm=-9) + bench.run(20_000, vm=9) == []
    bench.run(20_000, vini=9)
    bench.run(20_000, vini=-9, vm=-9)
    tripped = [event["tripped"] for event in bench.ask("cellwarden.events()") if event["tripped"]]
    assert tripped == [["short_circuit"], ["charge_overcurrent"]]


def test_the_rail_that_a_one_way_monitor_does_not_watch_is_a_fault():
    bench = Bench("pico_5s", "S-8209AAA", 3, {"vshort": 0.3, "tshort": 0.0003}).started()
    bench.run(10_000, vini=-9)
    assert "VINI is at a rail" in reasons(bench)


def test_ctl_at_a_rail_and_a_dead_coarse_range_are_faults():
    bench = Bench("pico_5s", "S-8253DAA").started()
    bench.run(10_000, ctl=-1)
    assert "CTL is at a rail" in reasons(bench)
    bench.rig.set({"ctl": 0, "vm": 10})
    bench.run(10_000, vm_coarse=-9)
    assert "coarse range is at a rail" in reasons(bench)


def test_a_true_0_v_cell_follows_the_parts_0_v_rule():
    bench = Bench("pico_1s", "S-82A1AAB", inputs={"cell1": 0}).started()
    assert bench.gates == OFF
    bench.run(5000, vm=-0.8)
    assert bench.gates == (True, False)
    assert "sensor_fault" not in reasons(bench)
