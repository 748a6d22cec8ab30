"""Whatever a user does to a running board, and whatever goes wrong meanwhile, these hold after every step:

- the pins, `status()` and the host's `Protector` agree, or a stated cause holds the gates off;
- no gate is on while its fault has outlasted its delay;
- with healthy inputs and no more disturbance, both gates come back;
- nothing that was saved is lost;
- the gates and the bypasses are off whenever the clock stops or changes, and the watchdog never resets the board.

Not checked here: the microseconds of a short, that no trip comes early, the fuse, temperatures and control pins, and
which cells the bypasses should be on for. Other tests have those.
"""

import pytest

from sweep.run import TARGETS, Sweep

pytestmark = pytest.mark.rp2040


@pytest.mark.parametrize("target", TARGETS)
def test_a_sweep(target):
    Sweep(TARGETS[target], 0).take_steps(25)


@pytest.mark.exhaustive
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("seed", range(1, 5))
def test_a_long_sweep(target, seed):
    Sweep(TARGETS[target], seed).take_steps(40)
