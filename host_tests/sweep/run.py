"""Take random steps on one board, and check after each what must always hold."""

import json
import random
from dataclasses import dataclass, field, replace
from itertools import pairwise, product

from cellwarden.board import store
from cellwarden.planning.plan import Plan
from cellwarden.rules import cell_numbers
from cellwarden_tools.device import boards
from support.board import Bench, leave_free_blocks
from support.esp32 import Esp32Bench
from sweep import reference
from sweep.actions import HARMLESS, Actions, any_situation
from sweep.pack import HEALTHY, Pack, Situation
from sweep.reference import Setup

GATES = ("co", "do")
QUIET_SPELL_US = 250_000
RELEASE_US = 1.5e6 * reference.RELEASE_S
# A gate may outlast a delay by this much: the scans that see a fault, and the REPL's time around a step. Each time that
# it goes off meanwhile adds the unwatched time before the dead-man acts, and the start of the load afterwards.
SLACK_US, SLACK_PER_DROP_US = 20_000, 1000
DEAD_MAN_US = 450
ESP32_STALL_US = 3000  # the stand-in has no dead-man, and the manual does not count a longer gap as watched
AWAIT_START = f"""
import cellwarden, gc, time
gc.collect()
for _ in range(4):
    if not "".join(cellwarden.status().reasons).startswith("starting"):
        break
    time.sleep_ms({(QUIET_SPELL_US + RELEASE_US) // 1000:.0f})
print("now")
"""


@dataclass(frozen=True)
class Target:
    board: str
    cells: int
    parts: tuple  # it starts with the first
    amps: tuple  # among them a light load and charger, and for each part an overload either way and a short
    start_us: int = 260_000
    clocks_hz: tuple = (125_000_000, 133_000_000)  # the emulator's processor keeps its speed, so not far from that
    lowest_cell: float = 0.0  # a board that runs from its cell needs so many volts
    # The reference knows nothing of the board's own guard. So a target has it only if its currents never wake it.
    guarded: bool = field(default=False, repr=False)

    def load_board(self):
        board = boards.load(self.board)
        return board if self.guarded else boards.without_its_guard(board)

    def takes(self, setup):
        try:
            stored = {"part": setup.part, "cells": setup.cells, "overrides": dict(setup.overrides), "calibration": {}}
            Plan(self.load_board(), stored)
        except ValueError:
            return False
        return True


ONE_CELL = ("S-82A1AAI", "S-82A1AAC", "BQ29700"), (0, 0, -2, 2, -8, -8, -8, -50, 8)
CELLS_AMPS = (0, 0, -2, 2, -25, -25, -25, -120, 25)
TARGETS = {
    "one cell": Target("pico_1s", 1, *ONE_CELL, lowest_cell=2.55),
    "multiplexed": Target("pico_5s", 3, ("S-8245BAB", "S-8245BAA", "S-8253DAA"), CELLS_AMPS),
    "balancing": Target("pico_5s", 3, ("S-8209AAA", "S-8209AAD", "S-8253DAA"), CELLS_AMPS),
    "ESP32": Target("esp32_1s", 1, *ONE_CELL, 2_400_000, (80_000_000, 240_000_000)),
}


def _question(call, keys):
    return f"import ujson\nresult = {call}\nprint(ujson.dumps([result[key] for key in {keys}]))"


def _answer(printed, keys):
    return dict(zip(keys, json.loads(printed.splitlines()[-1]), strict=True))


def _as_light(amps):
    return max(min(amps, 2), -2)


class Sweep(Actions):
    """`change_files` can put another release's firmware in place of today's."""

    longest_release_us = 0  # beyond what `calm_down` takes anyway

    def __init__(self, target, seed, change_files=lambda files: None):
        self.target, self._pick, self.log = target, random.Random(f"{target} {seed}"), []
        self.setup = Setup(target.parts[0], target.cells)
        self.saved = (self.setup,)  # each setup that the settings file may hold
        self.held, self.situation, self.expected_resets = False, HEALTHY, 0
        self._statuses = ()  # as last agreed
        self._exposure = {}  # for each gate: its fault, and for how long it has been on in spite of that

        kind = Esp32Bench if target.board.startswith("esp32") else Bench
        self.bench = kind(target.load_board(), self.setup.part, target.cells, change_files=change_files)
        leave_free_blocks(self.bench.chip, 12)
        self.bench.rig.set({"ctl": 0})
        self._pack = Pack(self.bench, target.cells)
        self._on_as_the_clock_changed = []
        self.bench.started().watch_clock(self._clock_changes)
        self._long_waits, self._fed_at = 0, self.bench.mark()
        self.bench.chip.watch_dead_man(self._dead_man_is_fed)
        self._change = self.bench.chip.clock.create_alarm(self._change_situation)

    def take_steps(self, count):
        try:
            for name in self._actions(count):
                self.step(name)
            self.step("calm_down")
        except (AssertionError, TimeoutError, RuntimeError) as error:
            raise AssertionError("\n".join([str(error), "after these steps:", *self.log])) from error

    def step(self, name):
        """One action. Before or in the middle of it, the cell or the current may change."""
        pick, began = self._pick, self.bench.mark()
        self.log.append(name)
        self.setups, self.timers_restart, was_held = (self.setup,), False, self.held
        self._history, self._coming = [(began, self.situation)], None
        if name != "calm_down":
            self._plan_a_change(pick)
        stalls = self._stalls()
        getattr(self, name)(pick)
        self._change.cancel()
        self._change_situation()
        ended = self.bench.mark()
        if name in HARMLESS and self.bench.rig.board.port == "rp2":
            self.bench.run(1000)
            assert self._stalls() == stalls, "the dead-man has dropped the gates"
        self._settle(pick)

        seen = [situation for _, situation in self._history]
        cells, temperatures = {each.cell for each in seen}, {each.celsius for each in seen}
        amps = {amps for each in seen for amps in self._tripping_amps(each)}
        if was_held or self.held:  # no current flows then, so a heavy load or charger acts as a light one
            amps |= set(map(_as_light, amps))
        # After a stall the board knows of a new cell voltage before it knows of a new current.
        situations = [Situation(cell, each, 0, celsius) for cell, each, celsius in product(cells, amps, temperatures)]
        passed = reference.passes_through(self.setups, situations, [self._statuses])
        last = replace(self.situation, amps=_as_light(self.situation.amps)) if self.held else self.situation
        self._check_agreement(reference.settles_in(self.setup, last, passed))
        self._check_delays(passed, ended)
        self._check_files()
        assert not self._on_as_the_clock_changed, "a gate or a bypass was on as the clock stopped or changed"
        assert self.bench.chip.watchdog_resets == self.expected_resets, "the watchdog has reset the board"

    def calm_down(self, pick):
        """With the listed levels, a healthy cell and no more disturbance, both gates must come back."""
        listed = Setup(self.setup.part, self.setup.cells, offset=self.setup.offset)
        taken_back = "".join(f"{key}=None, " for key, _ in self.setup.overrides)
        self.setups, self.setup = (self.setup, listed), listed
        self.held, self.timers_restart = False, True
        assert not (failure := self.run_program(f"cellwarden.configure({taken_back})\ncellwarden.on()")), failure
        self.bench.run(QUIET_SPELL_US)
        for amps in (2, -2, 0):  # a charger and a load, since some trips wait for one
            self._coming = Situation(HEALTHY.cell, amps)
            self._change_situation()
            self.bench.run(100_000)
        self.bench.chip.run_until(lambda: all(self.bench.gates), self.longest_release_us)
        assert self.bench.gates == (True, True), "the gates did not come back"

    def note(self, value):
        """Add a random choice to the log."""
        self.log[-1] += f" {value}"
        return value

    def run_program(self, source, meanwhile=lambda: None):
        """Gives the last line of its traceback, or nothing."""
        self.note(repr(source[-70:]))
        self.bench.chip.begin("import cellwarden, machine, time\n" + source)
        meanwhile()
        try:
            self.bench.chip.finish(30e6)
        except RuntimeError as error:
            return self.note(str(error).strip().splitlines()[-1])
        return ""

    def ask_status(self):
        """Once any quiet spell is over; on an ESP32, compiling the question can begin one. With it come the time at
        which the board was asked, and each state that the gates had from then on."""
        keys = ("part", "protecting", "status", "co", "do", "balance", "reasons")
        self.bench.chip.begin(AWAIT_START + _question("cellwarden.status()", keys))
        assert self.bench.chip.run_until(lambda: b"now" in self.bench.chip.console.received, 10e6, 250)
        asked, gates = self.bench.mark(), [self.bench.gates]
        status = _answer(self.bench.chip.finish(), keys)
        for _, gate, on in self.bench.edges_since(asked):
            gates.append((on, gates[-1][1]) if gate == "co" else (gates[-1][0], on))
        return status | {"asked": asked, "pins": gates}

    def ask_settings(self):
        keys = ("part", "overrides", "calibration")
        return _answer(self.bench.repl(_question("cellwarden.configure()", keys)), keys)

    def _actions(self, count):
        """Each action once and the others by their weights, in a random order."""
        names, weights = zip(*self.WEIGHTS, strict=True)
        actions = [*names, *self._pick.choices(names, weights, k=count - len(names))]
        self._pick.shuffle(actions)
        return actions

    def _plan_a_change(self, pick):
        if pick.random() < 0.5:
            self._coming = self.note(any_situation(pick, self.target))
            self._change.schedule(1000 * self.note(pick.choice((1, 1, pick.randint(1, 600_000)))))

    def _settle(self, pick):
        self.bench.run(RELEASE_US)

    def _tripping_amps(self, situation):
        """The steady currents whose trips this situation may have."""
        return {situation.amps}

    def _change_situation(self):
        if self._coming:
            self.situation, self._coming = self._coming, None
            self._history.append((self.bench.mark(), self.situation))
            self._pack.change(self.situation)

    def _stalls(self):
        """How often a Pico's dead-man has gone unfed for long enough to act."""
        return self._long_waits + (self.bench.mark() - self._fed_at > DEAD_MAN_US)

    def _dead_man_is_fed(self):
        self._long_waits, self._fed_at = self._stalls(), self.bench.mark()

    def _clock_changes(self):
        if any(self.bench.gates) or self.bench.rig.bypassed:
            self._on_as_the_clock_changed.append(self.bench.mark())

    def _check_agreement(self, expected):
        """The pins, `status()` and the reference agree, or a stated cause holds the gates off."""
        if self.held:
            expected = {(statuses, False, False) for statuses, _, _ in expected}
        for _ in range(4):
            status = self.ask_status()
            if status["protecting"] and (tuple(status["status"]), status["co"], status["do"]) in expected:
                break
            if status["protecting"] and not self.bench.edges_since(status["asked"] - RELEASE_US):
                break  # else a release may still have been on its way
        reasons = " ".join(status["reasons"])
        said = (tuple(status["status"]), status["co"], status["do"])
        assert status["protecting"], f"the board does not go back to protecting: {reasons}"
        assert said[1:] in status["pins"], f"status() says {said}, and the pins {status['pins']}"
        assert said in expected, f"the board says {said}, and the reference one of {sorted(expected)}"
        assert status["part"] == self.setup.part, f"the part is {status['part']}, and not {self.setup.part}"
        assert self.held == ("held off" in reasons), f"the hold is {self.held}, but status() says: {reasons}"
        self._statuses = said[0]
        self.note(said)
        if self.bench.rig.board.balance:
            self._check_bypasses(status["balance"])

    def _check_bypasses(self, said):
        seen = 0
        for _ in range(20):  # a bypass pauses in each scan
            self.bench.run(250)
            seen |= self.bench.rig.bypassed
        allowed = [said, self.ask_status()["balance"]] if cell_numbers(seen) != said else [said]
        assert cell_numbers(seen) in allowed, f"the bypasses {cell_numbers(seen)} are on, and status() says {said}"

    def _check_delays(self, passed, ended):
        """No gate is on while its fault has outlasted its delay. A fault's time runs on from step to step."""
        times = [time for time, _ in self._history] + [ended, self.bench.mark()]
        situations = [situation for _, situation in self._history] + [self.situation]
        if self.timers_restart:  # as the manual says, for a reset and for off()
            self._exposure.clear()
        for (start, end), situation in zip(pairwise(times), situations, strict=True):
            setups = self.setups if start < ended else (self.setup,)
            # `scenes.py` times the temperatures and the chopped loads.
            plain = Situation(situation.cell, _as_light(situation.amps) if situation.hertz else situation.amps)
            for gate in GATES:
                kind, delay = reference.fault(setups, plain, passed, gate) or (None, 0)
                earlier_fault, exposure = self._exposure.pop(gate, (None, 0))
                if kind:
                    fault = kind, situation.cell if kind == "cell" else situation.amps
                    on_us, drops = self._time_on(gate, start, end)
                    exposure = (exposure if fault == earlier_fault else 0) + on_us
                    exposure -= drops * (SLACK_PER_DROP_US + situation.start_us)
                    late = on_us and exposure > delay * 1e6 + SLACK_US + situation.start_us
                    assert not late, f"{gate.upper()} was on for {exposure / 1e6:.3f} s of a {kind} fault of {delay} s"
                    self._exposure[gate] = fault, exposure

    def _time_on(self, gate, start, end):
        """For how long this gate was on and watched between two times, and how often it came on."""
        edges = [(time, on) for time, name, on in self.bench.rig.edges if name == gate] + [(end, False)]
        spans = [(max(a, start), min(b, end)) for (a, on), (b, _) in pairwise(edges) if on and a < end and b > start]
        beats = [time for time in getattr(self.bench.rig, "beats", ()) if time > start - 5e6]
        gaps = [(a, b) for a, b in pairwise(beats) if b - a > ESP32_STALL_US]
        unwatched = sum(max(min(b, d) - max(a, c), 0) for a, b in spans for c, d in gaps)
        return sum(b - a for a, b in spans) - unwatched, sum(a > start for a, _ in spans)

    def _check_files(self):
        """Nothing that was saved is lost, and nothing is left over."""
        stored = store.decode(self.bench.chip.read_file("settings.json"))
        names = self.bench.chip.file_system().listdir("/")
        self.saved = tuple(setup for setup in self.saved if setup.matches(stored))[:1]
        assert self.saved, f"the settings file holds what was never saved: {stored}"
        assert not [name for name in names if name.endswith(".new")], "a save left a file behind"
