"""The sweep of a PACK: each step brings a new scene, and lets it last until its outcome is due.

The host's `Protector` runs the firmware's own rules, so it shares their faults. The outcomes here are therefore taken
from `docs/families/pack.md`. The board keeps its own guard, and no scene is beyond its rating for longer than the part
allows. So a status of the guard's, which the `Protector` never has, fails the sweep.
"""

from dataclasses import dataclass, replace

from sweep.actions import CELL_LEVELS, CELL_VOLTS, DELAYS
from sweep.pack import HEALTHY, HEALTHY_VOLTS, Situation
from sweep.run import GATES, Sweep, Target

PACK = Target("pico_5s", 3, ("PACK-NMC", "PACK-NA"), amps=(), guarded=True)

LEVEL_AMPS, DELAY_S = 10, 0.32  # the first level's. The second is at twice as much, and a short at four times
LIGHT_AMPS = 1.8  # it counts as a discharge, and a body diode carries it for ever
HIGH_VOLTS = 4.33  # it wants a bypass, whatever the calibration
TEMPERATURE_S = 2.55  # the delay, and one period of the thermistor's samples
MEAN_S = 0.25  # for the mean to come or go
IN_STEP_HERTZ = (1000, 2000, 4000, 8000, 16_000, 20_000, 40_000, 48_000)  # with the tick, or with its samples
RELEASE_US = 1_000_000  # a quiet spell, and then the wait after an overload
WATCH_US = 100_000  # a period of the slowest load
ON, OFF, EITHER = True, False, None


@dataclass(frozen=True)
class Scene:
    """A gate that must be OFF is on for no more than `seconds`. One that must be ON is so after them."""

    situation: Situation
    seconds: float
    co: bool | None
    do: bool | None
    bypassed: list | None = None
    action: str = ""  # if it is not left to chance


def chopped(pick, levels, hertz, least_duty):
    duty, start_us = round(pick.uniform(least_duty, 0.95), 3), pick.choice((0, 1000, 20_000))
    return Situation(HEALTHY_VOLTS, -levels * LEVEL_AMPS, start_us, hertz=hertz, duty=duty)


def frequencies(pick):
    """One that the tick can follow, one that it cannot, and one in step with it, in any order."""
    slow, fast = round(10 ** pick.uniform(1, 3)), pick.randint(1000, 50_000)
    return pick.sample((pick.choice((10, slow)), pick.choice((fast, 50_000)), pick.choice(IN_STEP_HERTZ)), 3)


def passing_load(pick):
    """Its mean is under the first level, and its peaks are under the second."""
    return chopped(pick, 0.98, frequencies(pick)[0], 0.5)


def overloads(pick):
    """The peaks stay under a short's level. `_settle` adds stalls."""
    actions = ("save", pick.choice(("change_a_level", "change_a_delay", "change_the_part")), "write_files")
    for hertz, action in zip(frequencies(pick), actions, strict=True):
        yield Scene(chopped(pick, 1.5, hertz, 0.4), 3 * DELAY_S, ON, OFF, action=action)
        yield Scene(HEALTHY, 0, ON, ON)


def heat(pick):
    yield Scene(Situation(HIGH_VOLTS, -LIGHT_AMPS), 1.1, EITHER, ON, bypassed=[1])
    yield Scene(Situation(HIGH_VOLTS, LIGHT_AMPS, celsius=57), TEMPERATURE_S, OFF, ON, bypassed=[])
    yield Scene(replace(passing_load(pick), celsius=57), 3 * DELAY_S, ON, ON)
    yield Scene(Situation(HEALTHY_VOLTS, -LIGHT_AMPS, celsius=63), TEMPERATURE_S, OFF, OFF)
    yield from recovery(pick)


def cold(pick):
    rest = replace(HEALTHY, celsius=-3)
    yield Scene(replace(rest, amps=LIGHT_AMPS), TEMPERATURE_S, OFF, ON)
    yield Scene(replace(passing_load(pick), celsius=-3), 3 * DELAY_S, ON, ON)
    yield Scene(replace(rest, amps=pick.choice((0, LIGHT_AMPS))), MEAN_S, OFF, ON)
    yield Scene(Situation(HEALTHY_VOLTS, -LIGHT_AMPS, celsius=-23), TEMPERATURE_S, OFF, OFF)
    yield from recovery(pick)


def recovery(pick):
    """While the temperature's trips end, a cell may trip. A charger, and then the lack of one, ends that."""
    amps = pick.choice((0, -LIGHT_AMPS, LIGHT_AMPS))
    yield Scene(Situation(pick.choice(CELL_VOLTS), amps), TEMPERATURE_S, EITHER, EITHER)
    yield Scene(Situation(HEALTHY_VOLTS, LIGHT_AMPS), 0, ON, ON)


def endurance(pick):
    """Long enough for the guard to build up heat, if it wrongly did: through both FETs, and through a body diode."""
    yield Scene(passing_load(pick), 15, ON, ON)
    yield Scene(Situation(max(CELL_VOLTS), -LIGHT_AMPS), 15, EITHER, ON)
    yield Scene(HEALTHY, 0, ON, ON)


class PackSweep(Sweep):
    """New settings leave alone the figures that the scenes rest on."""

    levels = (*CELL_LEVELS, {"vdiov2": "120mV"})
    delays = tuple(changes for changes in DELAYS if "tdiov1" not in changes)
    longest_release_us = TEMPERATURE_S * 1e6
    WEIGHTS = tuple((name, weight) for name, weight in Sweep.WEIGHTS if name != "calm_down")

    def play(self, *stories):
        """Each story gives some scenes. The stories come in a random order."""
        self._scenes = [scene for story in self._pick.sample(stories, len(stories)) for scene in story(self._pick)]
        self.take_steps(len(self._scenes))

    def _actions(self, count):
        by_chance = super()._actions(count)
        for action in {scene.action for scene in self._scenes} & set(by_chance):
            by_chance.remove(action)
        for scene in self._scenes:
            self._scene, self._began = scene, None
            yield scene.action or by_chance.pop()
            while self.held:  # or the scenes to come would show nothing
                yield "off_or_on"
        self._scene = None

    def _plan_a_change(self, pick):
        if self._began is None:
            self._coming = self.note(self._scene.situation)
            latest_us = 1_200_000 if self._scene.action else 20_000  # an overload is cut sooner than a call ends
            self._change.schedule(1000 * self.note(pick.randint(1, latest_us)))

    def _tripping_amps(self, situation):
        """Only an overload may trip a level by its peaks."""
        return {situation.amps, situation.amps / situation.duty} if situation.amps < -LEVEL_AMPS else {situation.amps}

    def _settle(self, pick):
        scene, bench = self._scene, self.bench
        if not scene:
            return
        if self._began is None:
            self._began = self._history[-1][0]
        if scene.situation.amps < -LEVEL_AMPS:
            self._stall_until_the_cut(pick)
        else:  # a reset restarts the delay of a release
            since = bench.mark() if self.timers_restart and scene.do is EITHER else self._began
            bench.run(max(since + scene.seconds * 1e6 - bench.mark(), 1))

        outcome = {gate: getattr(scene, gate) and not self.held for gate in GATES if getattr(scene, gate) is not EITHER}
        bench.chip.run_until(lambda: outcome.items() <= bench.rig.asserted.items(), RELEASE_US)
        watched = bench.mark()
        bench.run(WATCH_US)
        for gate, on in outcome.items():
            if getattr(scene, gate) is OFF:
                on_s = self._seconds_with_current(gate)
                assert on_s <= scene.seconds, (
                    f"{gate.upper()} was on for {on_s:.3f} s, and may be for {scene.seconds} s"
                )
            is_steady = not bench.edges_since(watched, (gate,))
            assert is_steady and bench.rig.asserted[gate] == on, f"{gate.upper()} does not stay {'on' if on else 'off'}"

    def _stall_until_the_cut(self, pick):
        """Each time that DO has been on for half a delay, so that a delay which a stall restarts would never end."""
        bench = self.bench
        while self._seconds_with_current("do") <= self._scene.seconds:
            if not bench.chip.run_until(lambda: bench.gates[0], RELEASE_US):  # CO shows the end of a quiet spell
                break
            bench.run(DELAY_S / 2 * 1e6)
            if not bench.gates[1]:
                break
            bench.pause(self.note(pick.choice((600, 5000, 60_000))))

    def _seconds_with_current(self, gate):
        on_us, drops = self._time_on(gate, self._began, self.bench.mark())
        return (on_us - drops * self.situation.start_us) / 1e6

    def _check_bypasses(self, said):
        super()._check_bypasses(said)
        if self._scene and self._scene.bypassed is not None and not self.held:
            assert said == self._scene.bypassed, f"the bypasses {said} are on, and not {self._scene.bypassed}"
