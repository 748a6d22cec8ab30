"""From a family's declarations to the engine's table, against "Rules" in `docs/own-family.md`."""

from itertools import product

import pytest

from cellwarden import engine
from cellwarden.conditions import NEVER
from cellwarden.planning import table
from cellwarden.rules import STATUSES, Rules
from cellwarden.settings import Settings
from cellwarden.settings.own_family import OwnFamily
from cellwarden_tools import Protector
from support import after

HEAD = """
from cellwarden.engine import CO_OFF, DO_OFF
NAME = "MINE"
STATUSES = ["seen"]
def declare(r, s):
"""


def protector(*lines):
    family = OwnFamily(HEAD + "".join(f"    {line}\n" for line in lines), "mine.py")
    return Protector(Settings("MINE", family=family), initial={"vm": 0})


@pytest.mark.parametrize(("gate", "output"), [("co", "CO_OFF"), ("do", "DO_OFF")])
def test_a_fet_is_not_on_while_any_of_its_rules_is_set(gate, output):
    p = protector(
        f"r.latch('high', r.vini > 0.1, outputs={output})",
        f"r.latch('low', r.vini < -0.1, outputs={output})",
        f"r.latch('other', r.vm > 1, outputs=CO_OFF + DO_OFF - {output})",
        f"r.latch('seen', ~r.{gate}_on)",
    )
    found = [after(p, vini=vini, vm=vm) for vini, vm in ((0.2, 0), (0, 0), (-0.2, 0), (0, 2))]
    assert found == [["seen"], [], ["seen"], []]


@pytest.mark.parametrize("formula", ["a & ~a", "a | ~a", "~(a & b)", "~(a | b)", "(a | b) & ~(a & b)"])
def test_conditions_join_as_truth_values_do(formula):
    p = protector("a, b = r.vini > 0.1, r.vm > 1", f"r.latch('seen', {formula})")
    for a, b in product((0, 1), repeat=2):
        assert after(p, vini=0.2 * a, vm=2 * b) == ["seen"] * (eval(formula, {"a": a, "b": b}) & 1), (a, b)


def test_pythons_own_and_is_refused_in_a_users_rules():
    with pytest.raises(ValueError, match=r"join conditions with &, \| and ~"):
        protector("r.latch('seen', r.vini > 0.1 and r.vm > 1)")
    assert (Rules(1).vini > 0.1 or None) is not None  # a built-in family tells a condition from None so


def test_an_inputs_levels_are_where_its_comparisons_change_wherever_it_stands():
    p = protector("r.latch('seen', (r.vini >= 0.1) | (r.vini < -0.05) | (r.vini > 0.3))")
    for vini in (-0.1, 0.2, 0.4):
        p.set(vini=vini)
        assert table.levels(p.runtime.logic.table, engine.VINI) == [-50_000, 100_000, 300_001]
    assert table.levels(p.runtime.logic.table, engine.VM) == []


def test_the_logic_rests_only_while_no_timer_runs():
    p = protector("r.latch('seen', r.vini > 0.1, 1)")
    logic = p.runtime.logic
    normal = logic.resting_state()
    assert normal and after(p, 0.5, vini=0.2) == [] and logic.resting_state() is None
    assert after(p, 0.5) == ["seen"] and logic.resting_state() not in (None, normal)
    assert after(p, vini=0) == [] and logic.resting_state() == normal


def test_there_is_room_for_32_levels():
    rules = Rules(1)
    assert len([rules.vini > level for level in [*range(32), 0]]) == 33
    with pytest.raises(ValueError, match="room for 32 levels"):
        _ = rules.vini > 32


def test_there_is_room_for_29_rules():
    rules = Rules(1)
    for name in [*STATUSES, *(f"helper{number}" for number in range(12)), "overcharge"]:
        rules.latch(name, NEVER)
    with pytest.raises(ValueError, match="room for 29 rules"):
        rules.latch("one_more", NEVER)


def test_a_spare_output_must_be_listed():
    with pytest.raises(ValueError, match="lamp: list this output in SPARE_OUTPUTS"):
        protector("r.latch('seen', r.vini > 0.1, outputs=r.spare('lamp'))")


def test_balance_is_refused_beside_the_cells_own_latches():
    rules = Rules(2)
    high, low = rules.any_cell > 4.1, rules.any_cell < 4.0
    rules.cell_latch(high, low, 0.1, 0.1)
    with pytest.raises(ValueError, match="declared already"):
        rules.balance(high, low, 0.1)
