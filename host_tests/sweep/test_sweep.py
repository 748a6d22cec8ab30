"""Whatever a user does to a running board, and whatever goes wrong meanwhile, these hold after every step:

- the pins, `status()` and the host's `Protector` agree, or a stated cause holds the gates off;
- no gate is on while its fault has outlasted its delay;
- with healthy inputs and no more disturbance, both gates come back;
- nothing that was saved is lost;
- on a Pico, a stop button's ordinary handler cuts within 20 ms, beside a burst of events and a slow reader of reports;
- on a Pico, file writes, pauses with interrupts off, deep calls and new levels never leave the dead-man unfed;
- the gates and the bypasses are off whenever the clock stops or changes, and the watchdog never resets the board,
  unless an ESP32's MicroPython has stopped running callbacks.

A PACK must also keep its manual's word on chopped loads and temperatures, and the board's own guard must not trip
within its rating: see `scenes.py`.

Not checked here: the microseconds of a short, that no trip comes early, the fuse, control pins, the guard's own trips,
and which of several cells the bypasses should be on for. Other tests have those.
"""

import pytest

from sweep.run import TARGETS, Sweep
from sweep.scenes import PACK, PackSweep, cold, endurance, heat, overloads

pytestmark = pytest.mark.rp2040


@pytest.mark.parametrize(("target", "steps"), [("one cell", 25), ("multiplexed", 22), ("ESP32", 25)])
def test_a_sweep(target, steps):
    Sweep(TARGETS[target], 0).take_steps(steps)


def test_a_sweep_of_a_pack():
    PackSweep(PACK, 0).play(overloads, heat, cold)


@pytest.mark.exhaustive
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("seed", range(1, 5))
def test_a_long_sweep(target, seed):
    Sweep(TARGETS[target], seed).take_steps(40)


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(1, 5))
def test_a_long_sweep_of_a_pack(seed):
    PackSweep(PACK, seed).play(*(overloads, heat, cold) * 2, endurance)
