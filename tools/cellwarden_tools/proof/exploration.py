"""Walk the states breadth first, so that the way to each problem is a shortest one.

From a state and steady inputs, any running timer may be the next to end. That covers every history
that the timers could have had, and some that they could not.

A fault must also be cut while other inputs change. So one and the same timer must be on its way to the
cut in every state and region in which the fault stands: then no change that leaves the fault can restart it.
"""

from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import NamedTuple

from cellwarden import engine, table_layout
from cellwarden.logic import Logic
from cellwarden.rules import status_names
from cellwarden.settings import Settings
from cellwarden_tools.parts.faults import RATIOS, Fault, Faults
from cellwarden_tools.proof import states
from cellwarden_tools.proof.regions import Inputs, Region, Regions
from cellwarden_tools.proof.states import Ending, State, Table

RETRY_ADVICE = ". If that is a timed retry, list its rule in RETRYING"
_BOTH_OFF = engine.CO_OFF | engine.DO_OFF


class Step(NamedTuple):
    """Apply these inputs, and hold them for so many seconds. The first step is the start."""

    inputs: Inputs
    hold: float


@dataclass(frozen=True)
class Problem:
    kind: str  # uncut, restarted, oscillation, no_way_back, fuse or unfinished
    text: str
    steps: list[Step]


class Exploration:
    def __init__(self, settings: Settings, groups: Collection[str]) -> None:
        self.settings, self._faults = settings, Faults(settings)
        space = Regions(settings, self._faults)
        self.groups = [group for group in space.groups() if group in groups]
        self.regions, self.rest = space.of(self.groups), space.rest
        self.ways: dict[State, list[Step]] = {}  # a shortest one to each state
        self._names = Logic(settings).names
        self._retrying = states.bits_of(settings.family.RETRYING, self._names)
        self._timed: set[str] = set()  # the faults whose delay was judged, with their FET still on
        self._cut: set[str] = set()  # those that were seen unmasked, with their FET off
        self._masked: set[str] = set()  # those whose FET was on under a mask
        self._problems: dict[tuple[str, str], Problem] = {}
        self._waiting: deque[State] = deque()
        self._followers: dict[State, set[State]] = {}
        self._moves: list[dict[State, list[State]]] = [{} for _ in self.regions]  # while one region's inputs hold
        self._resting: dict[State, int] = {}  # the outputs of each state that some inputs leave as it is
        self._always_cutting: dict[tuple[str, int], tuple[set[int], Inputs]] = {}

    def run(self, progress: Callable[[float], None] = lambda share: None) -> list[Problem]:
        """`progress` gets the share done of the states found so far. It may raise, to end the exploration."""
        for region in self.regions:
            self._reach(states.state_of(region.started), [Step(region.inputs, 0.0)])
        while self._waiting:
            self._visit(self._waiting.popleft())
            progress(len(self._followers) / len(self.ways))
        self._find_oscillations()
        self._find_dead_ends()
        # Where a fault is not cut at all, the timers that were compared for a restart need not be its own.
        uncut = {subject for kind, subject in self._problems if kind == "uncut"}
        return [each for (kind, name), each in self._problems.items() if kind != "restarted" or name not in uncut]

    def faults(self) -> dict[str, bool]:
        """Each kind of fault in these regions, and whether it was checked. A mask may have hidden it throughout."""
        found = {fault.kind: fault.within for region in self.regions for fault in region.faults}
        return {
            kind: kind not in self._masked or kind in (self._timed if within else self._cut)
            for kind, within in found.items()
        }

    def _reach(self, state: State, way: list[Step]) -> None:
        if state not in self.ways:
            self.ways[state] = way
            self._waiting.append(state)

    def _onward(self, state: State, region: Region, hold: float) -> list[Step]:
        """The way to this state and these inputs. A start on them may give the state by itself."""
        before = [] if states.state_of(region.started) == state else self.ways[state]
        return [*before, Step(region.inputs, hold)]

    def _visit(self, state: State) -> None:
        way, followers = self.ways[state], self._followers.setdefault(state, set())
        for order, swapped in states.with_cells_swapped(state, self.settings.cells):
            followers.add(swapped)
            if swapped not in self.ways:
                self._reach(swapped, [Step(_reordered(step.inputs, order), step.hold) for step in way])
        outputs = states.outputs_of(self.regions[0].started, state)
        for region, moves in zip(self.regions, self._moves, strict=True):
            table = states.settle(region.started, state)
            if table[table_layout.OUTPUTS] & engine.FUSE and not state[0] & 1:
                self._report("fuse", "", "the fuse output comes on without its delay", [*way, Step(region.inputs, 0.0)])
            if states.state_of(table) != state or table[table_layout.RESTLESS]:
                endings = [Ending(0, 0.0, table)]
            else:
                endings = states.endings(table, self.settings.cells)
                self._judge(state, region, table, endings)
            following = []
            for _, seconds, later in endings:
                if later[table_layout.RESTLESS]:
                    name = self._names[later[table_layout.RESTLESS].bit_length() - 1]
                    text = f"the rule {name} sets and clears without end, in no time"
                    self._report("oscillation", "", text, self._onward(state, region, seconds))
                    continue
                following.append(reached := states.state_of(later))
                if reached not in self.ways:
                    self._reach(reached, self._onward(state, region, seconds))
            if following:
                moves[state] = [each for each in following if not self._is_a_retry(state, each, endings)]
                vini = region.inputs.get("vini", 0.0)
                if not (vini and outputs & (engine.DO_OFF if vini > 0 else engine.CO_OFF)):
                    followers.update(following)  # a way back cannot need a current through a FET that is off

    def _is_a_retry(self, state: State, following: State, endings: list[Ending]) -> bool:
        """Whether a timer releases a rule that the family lists in RETRYING."""
        return bool(state[0] & ~following[0] & self._retrying and endings[0].timer)

    def _judge(self, state: State, region: Region, table: Table, endings: list[Ending]) -> None:
        outputs = table[table_layout.OUTPUTS]
        if not endings:
            self._resting[state] = outputs
        for fault in region.faults:
            is_cut = outputs & fault.gates == fault.gates
            if is_cut and fault.kind in self._cut:
                continue
            statuses = status_names(state[0] & table[table_layout.STATUS_BITS], self.settings.family.STATUSES)
            if self._faults.is_masked(fault.kind, region.inputs, statuses, outputs):
                self._masked |= set() if is_cut else {fault.kind}
            elif is_cut:
                self._cut.add(fault.kind)
            else:
                self._timed.add(fault.kind)
                self._judge_fault(state, region, fault, endings)
        for _, seconds, later in endings:
            whole = region.faults and seconds == self.settings.values.get("tcu")
            if later[table_layout.OUTPUTS] & ~outputs & engine.FUSE and not whole:
                way = [*self.ways[state], Step(region.inputs, seconds)]
                self._report("fuse", "", "the fuse output comes on without a whole overcharge", way)

    def _judge_fault(self, state: State, region: Region, fault: Fault, endings: list[Ending]) -> None:
        """A cut may take one timer, or two in a row. In a chain of chips, the first chip's own delay comes on top."""
        inputs, within = region.inputs, fault.within + 1e-6
        allowed = within + self._faults.figures.get("tchip", 0)

        def cuts(ending: Ending, seconds: float) -> bool:
            return ending.seconds <= seconds and ending.table[table_layout.OUTPUTS] & fault.gates == fault.gates

        last, first = {each.timer for each in endings if cuts(each, within)}, set()
        for ending in () if last else endings:
            later = states.endings(ending.table, self.settings.cells)
            if second := {each.timer for each in later if cuts(each, allowed - ending.seconds)}:
                last |= second
                first.add(ending.timer)
        if not last:
            gates = {engine.CO_OFF: "CO", engine.DO_OFF: "DO", _BOTH_OFF: "a FET"}[fault.gates]
            text = f"{fault.name} outlasts its delay: {gates} stays on, in {self._describe(state)}"
            if self.settings.is_own and fault.name in RATIOS:
                text += ". If it is meant to cut otherwise, say how in MUST_CUT"
            elif self.settings.is_own and state[0]:
                text += ". If that is meant, give it an entry in MASKS"
            self._report("uncut", fault.name, text, self._onward(state, region, fault.within))
            return
        for place, timers in enumerate((last, first) if first else (last,)):
            common, earlier = self._always_cutting.setdefault((fault.name, place), (timers, inputs))
            common &= timers
            if not common:
                text = f"the delay of {fault.name} restarts when the last two steps take turns, so it may never end"
                half = fault.within / 2
                self._report(
                    "restarted", fault.name, text, [*self.ways[state], Step(inputs, half), Step(earlier, half)]
                )

    def _find_oscillations(self) -> None:
        found = []
        for region, moves in zip(self.regions, self._moves, strict=True):
            # Peel off the states that lead only to peeled ones, and then those that none leads to. Cycles remain.
            while ends := [state for state, following in moves.items() if not any(each in moves for each in following)]:
                for state in ends:
                    del moves[state]
            while starts := moves.keys() - {each for following in moves.values() for each in following}:
                for state in starts:
                    del moves[state]
            if moves:
                cycle = _short_cycle(moves, min(moves, key=lambda state: len(self.ways[state])))
                moving = reduce(or_, (state[0] ^ cycle[0][0] for state in cycle))
                moving = moving or states.running(states.settle(region.started, cycle[0]))
                found.append((self._onward(cycle[0], region, 0.0), moving))
        if found:
            way, moving = min(found, key=lambda each: (each[1].bit_count(), len(each[0])))
            text = f"{self._listed(moving)} oscillates while the inputs hold still"
            self._report("oscillation", "", text + (RETRY_ADVICE if self.settings.is_own else ""), way)

    def _find_dead_ends(self) -> None:
        latching = states.bits_of(self.settings.family.LATCHING, self._names)
        recovering = {state for state in self.ways if self._is_normal(state)}
        stuck = {state for state in self.ways if not state[0] & latching} - recovering
        while fresh := {state for state in stuck if self._followers[state] & recovering}:
            recovering |= fresh
            stuck -= fresh
        # A state that cannot last, and leads only to a rule that latches on purpose, is part of that rule.
        while latching and (
            passing := {each for each in stuck - self._resting.keys() if not (self._followers[each] - {each}) & stuck}
        ):
            stuck -= passing
        if stuck:
            state = min(stuck, key=lambda each: (len(self.ways[each]), each[0].bit_count(), each))
            text = f"there is no way back to normal from {self._describe(state)}"
            advice = ": if that is meant, list the rule in LATCHING" * self.settings.is_own
            self._report("no_way_back", "", text + advice, self.ways[state])

    def _is_normal(self, state: State) -> bool:
        """A user's own helpers may be set in normal use."""
        if not self.settings.is_own:
            return not any(state)
        statuses = state[0] & self.regions[0].started[table_layout.STATUS_BITS]
        return not (statuses or any(state[1:]) or self._resting.get(state, _BOTH_OFF) & _BOTH_OFF)

    def _describe(self, state: State) -> str:
        return f"the state {self._listed(state[0]) or 'normal'}"

    def _listed(self, bits: int) -> str:
        return " + ".join(name for place, name in enumerate(self._names) if bits >> place & 1)

    def _report(self, kind: str, subject: str, text: str, way: list[Step]) -> None:
        if (kind, subject) not in self._problems:
            self._problems[kind, subject] = Problem(kind, text, _without_repeats(way))


def _short_cycle(moves: dict[State, list[State]], start: State) -> list[State]:
    """Every state in `moves` leads to another in it, so a walk must come round."""
    walk = [start]
    while True:
        following = [state for state in moves[walk[-1]] if state in moves]
        if again := [place for place, state in enumerate(walk) if state in following]:
            return walk[again[-1] :]
        walk.append(following[0])


def _reordered(inputs: Inputs, order: tuple[int, ...]) -> Inputs:
    return inputs | {f"cell{new + 1}": inputs[f"cell{old + 1}"] for new, old in enumerate(order)}


def _without_repeats(way: list[Step]) -> list[Step]:
    steps: list[Step] = []
    for step in way:
        hold = steps.pop().hold if steps and steps[-1].inputs == step.inputs else 0.0
        steps.append(Step(step.inputs, round(hold + step.hold, 6)))
    return steps
