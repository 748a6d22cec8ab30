"""Choose what runs the emulated processor's instructions.

rp2040py's own loop always works. `_accelerator.c` does the same several times faster, and is built
at installation where there is a C compiler. CELLWARDEN_ACCELERATOR=0 turns it off.
"""

import operator
import os
from collections.abc import Callable
from functools import partial

from rp2040py.execute_batch import execute_batch
from rp2040py.simulator import Simulator

# While the processor sleeps, rp2040py's loop moves PIO one step per alarm. An alarm this often keeps it on time.
_PIO_PACE_NS = 12_500


def accelerator() -> Callable[..., None] | None:
    # Where rp2040py is pure Python, it has no memory that C could share.
    if os.environ.get("CELLWARDEN_ACCELERATOR") == "0" or ".native." not in execute_batch.__module__:
        return None
    try:
        from cellwarden_tools.emulator import _accelerator
    except ImportError:
        return None
    return _accelerator.execute_batch


def batch_runner(simulator: Simulator, cache: object, flash: object) -> Callable[..., None]:
    """A function that runs this simulator for a while, or until it is stopped. Only the accelerator uses the others."""
    simulator.rp2040.core.bl_taken = operator.is_  # a debugger's hook, run on every call: make it cheap
    if faster := accelerator():
        return partial(faster, simulator, cache, flash)

    def keep_pace() -> None:
        pace.schedule(_PIO_PACE_NS)

    pace = simulator.clock.create_alarm(keep_pace)
    keep_pace()
    return partial(execute_batch, simulator, 1)
