"""Run all of a part's proof, and say what it checked and what it did not."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

from cellwarden.settings import Settings, units
from cellwarden_tools.parts.faults import ANY_DELAY, Faults, stated
from cellwarden_tools.parts.own_family import KEY_OF, own_rules
from cellwarden_tools.proof import closed_loop
from cellwarden_tools.proof.exploration import Exploration, Problem
from cellwarden_tools.proof.passes import plan
from cellwarden_tools.proof.regions import GROUPS, Inputs

Progress = Callable[[str], AbstractContextManager[Callable[[float], None]]]
_EXPECTED = {"vcu": "overcharge", "vdl": "overdischarge"}
_NEVER_CHECKED = "tolerances, the levels and delays of releases, and a board's own guards and sampling"


@dataclass
class Verdict:
    problems: list[Problem] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)  # those that were checked
    covered: list[dict[str, Any]] = field(default_factory=list)  # one for each exploration
    gaps: list[str] = field(default_factory=list)  # the combinations of inputs that the explorations leave out
    not_checked: list[str] = field(default_factory=list)  # the gaps, and all else
    rest: Inputs = field(default_factory=dict)


class _OutOfTime(Exception):
    pass


def prove(settings: Settings, seconds: float, progress: Progress) -> Verdict:
    """After so many `seconds` it gives up, with a problem of the kind `unfinished`."""
    deadline = time.monotonic() + seconds
    passes, gaps = plan(settings)
    verdict, was_checked = Verdict(gaps=gaps), dict[str, bool]()
    for number, (part, groups) in enumerate(passes, 1):
        with progress(f"exploring {', '.join(groups)} ({number} of {len(passes)})") as show:
            exploration = Exploration(part, groups)
            verdict.rest = exploration.rest
            try:
                verdict.problems = exploration.run(lambda share: _go_on(show, share, deadline))
            except _OutOfTime:
                return _unfinished(verdict, seconds, len(exploration.ways))
        for name, checked in exploration.faults().items():
            was_checked[name] = checked or was_checked.get(name, False)
        varied = [*groups, "VM"] if "vm" in exploration.rest else groups
        sizes = {"states": len(exploration.ways), "regions": len(exploration.regions)}
        verdict.covered.append({"cells": part.cells, "inputs": varied} | sizes)
        if verdict.problems:
            if number < len(passes):
                gaps.append("it stopped at the first exploration with a problem")
            break
    verdict.problems = verdict.problems or list(closed_loop.problems(part, exploration.rest))
    verdict.faults = [name for name, checked in was_checked.items() if checked]
    if not verdict.faults:
        reason = "MASKS hide every fault" if was_checked else "the settings name no fault to cut"
        verdict.problems.append(Problem("uncut", f"{reason}: give vcu, vdl or a current level that is watched", []))
    gaps += [
        f"{name} is not checked, as there is no {key}" for key, name in _EXPECTED.items() if key not in settings.values
    ]
    verdict.not_checked = [*_left_out(settings, was_checked), *gaps, _NEVER_CHECKED]
    return verdict


def _go_on(show: Callable[[float], None], share: float, deadline: float) -> None:
    if time.monotonic() > deadline:
        raise _OutOfTime
    show(share)


def _unfinished(verdict: Verdict, seconds: float, states: int) -> Verdict:
    text = (
        f"nothing was proved: the time limit of {units.show(seconds, 's')} ran out, with {states} states found. "
        "Raise --time-limit, or use fewer rules: each one that can be set by itself doubles the states"
    )
    return Verdict([Problem("unfinished", text, [])], not_checked=["everything"], rest=verdict.rest)


def _left_out(settings: Settings, was_checked: dict[str, bool]) -> list[str]:
    faults = Faults(settings)
    found = [f"{name} at all, since its mask always hides it" for name, checked in was_checked.items() if not checked]
    found += [f"{name} while {mask}" for name, mask in faults.masked.items() if was_checked.get(name)]
    if settings.is_own:
        found += _left_out_of_an_own_family(settings, faults, was_checked)
    return found


def _left_out_of_an_own_family(settings: Settings, faults: Faults, was_checked: dict[str, bool]) -> list[str]:
    own, formulas = settings.own_family, " ".join(when for when, _, _ in faults.by_formula.values())
    found = [
        f"when {name} holds: no input that was tried makes it true"
        for name in stated(settings, "MUST_CUT")
        if name in faults.by_formula and name not in was_checked
    ]
    untimed = [name for name, (_, _, within) in faults.by_formula.items() if within == ANY_DELAY]
    found += [f"the delay of {name}: give tth, or an entry in MUST_CUT" for name in untimed]
    if pins := [pin for pin in GROUPS["pins"] if pin in own.INPUTS and pin not in formulas]:
        found.append(f"what {', '.join(pins)} must cut: MUST_CUT can say that")
    judged = [status for status, key in KEY_OF.items() if key in was_checked or key in formulas]
    if unjudged := [name for name in own_rules(settings) if name not in judged and name not in was_checked]:
        found.append(f"the levels and delays of the rules {', '.join(unjudged)}")
    return found
