"""Do the work of `on_change()` and `report()` on a Pico, in short turns between the program's own lines.

MicroPython queues eight callbacks, drops any more, and runs none inside another. So a hard timer looks for work, and
queues a turn only if there is some and none is queued. After each turn, the program has at least as long for itself.

A job is a generator. It yields None after each step of a few milliseconds. Or it yields for how many it has nothing to
do, unless an event comes. Whenever it is dropped or fails, a new one takes up where it stood.
"""

# mypy: disable-error-code="name-defined, no-untyped-def, call-overload"
# ruff: noqa: F821, ANN001, ANN202

import io
import os
from array import array
from time import ticks_diff, ticks_us

import micropython
from machine import Timer, mem32
from micropython import const, schedule

from cellwarden import supervisor, table_layout
from cellwarden.board import layout
from cellwarden.ports.rp2 import chip_of, port_layout
from cellwarden.repl import Planner

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

    Job = Callable[[], Iterator[int | None]]

_US_IN_A_MS = const(1000)
_LOOK_MS = const(2)
_TURN_US = const(2500)  # after this, no further step begins
_LONGEST_REST_MS = const(20)
_RETRY_MS = const(500)  # with a full heap, each try takes a garbage collection
_FOREVER_MS = const(1 << 29)
_LEAST_STACK_BYTES = const(1400)

# The words of a `_Call`.
_CALL_FUNCTION = const(0)
_CALL_CODE = const(1)
_CALL_LOWEST_STACK = const(2)
_CALL_IS_QUEUED = const(3)
_CALL_R5 = const(0x47A8)  # blx r5, which the assembler does not know

jobs: "dict[str, Job]" = {}
_steps: "dict[str, Iterator[int | None]]" = {}
_resting_ms = _idle_ms = _events_seen = 0
_first_job = 0
_control_c = io.BytesIO(b"\x03")
_timer = Timer(-1)


@micropython.asm_thumb
def _call_if_the_stack_has_room(r0, r1):
    mov(r1, 0)
    str(r1, [r0, _CALL_IS_QUEUED * table_layout.WORD_BYTES])
    mov(r2, sp)
    ldr(r3, [r0, _CALL_LOWEST_STACK * table_layout.WORD_BYTES])
    cmp(r2, r3)
    bls(done)
    ldr(r5, [r0, _CALL_CODE * table_layout.WORD_BYTES])
    ldr(r0, [r0, _CALL_FUNCTION * table_layout.WORD_BYTES])
    mov(r2, 0)
    data(2, _CALL_R5)
    label(done)


class _Call(array):  # type: ignore[type-arg]
    """Calls a viper function, unless the program is about to run out of stack.

    Any other kind of callback would raise then, before its first line. That stops a hard timer for good.
    """

    callback = _call_if_the_stack_has_room

    def __init__(self, function: object) -> None:
        assert supervisor.board
        lowest = chip_of(supervisor.board).heap_end_address + _LEAST_STACK_BYTES
        super().__init__("I", [id(function), mem32[id(function) + port_layout.CODE_IN_FUNCTION] | 1, lowest, 0])


def set_job(name: str, job: "Job | None") -> None:
    """None ends the job of this name."""
    global _idle_ms
    jobs.pop(name, None)
    _steps.pop(name, None)
    if job:
        jobs[name] = job
    _idle_ms = 0
    _timer.deinit()
    if jobs:
        _timer.init(period=_LOOK_MS, callback=_look_call.callback, hard=True)


def drop_steps() -> None:
    """Let go of all the code that the jobs have loaded."""
    global _idle_ms
    _steps.clear()
    _idle_ms = 0


@micropython.viper  # a Ctrl-C cannot land in this
def _look() -> object:
    global _resting_ms, _idle_ms
    if 0 < int(_idle_ms) < _FOREVER_MS:
        _idle_ms = int(_idle_ms) - _LOOK_MS
    if int(_resting_ms) > 0:
        _resting_ms = int(_resting_ms) - _LOOK_MS
        return None
    has_news = False
    if supervisor.running:
        sensing = supervisor.words
        has_news = bool(sensing[layout.SENSING_EVENTS_SEEN] != _events_seen)
    if (has_news or int(_idle_ms) <= 0) and not (_turn_call[_CALL_IS_QUEUED] or Planner.is_under_way):
        try:
            schedule(_turn_callback, None)
            _turn_call[_CALL_IS_QUEUED] = 1
        except RuntimeError:  # the queue is full
            pass
    return None


@micropython.viper
def _take_turn() -> object:
    global _resting_ms
    _resting_ms = _FOREVER_MS
    began: Any = ticks_us()
    try:
        _work(began)
    except KeyboardInterrupt:  # MicroPython would only print it. Typed anew, it lands in the program
        _control_c.seek(0)
        usual = os.dupterm(_control_c)
        os.dupterm_notify(None)
        os.dupterm(usual)
    finally:
        took_ms = int(ticks_diff(ticks_us(), began)) // _US_IN_A_MS
        _resting_ms = took_ms if took_ms < _LONGEST_REST_MS else _LONGEST_REST_MS
    return None


def _work(began: "Any") -> None:
    global _idle_ms, _events_seen, _first_job
    if Planner.is_under_way:
        return
    _events_seen = supervisor.words[layout.SENSING_EVENTS_SEEN] if supervisor.running else 0
    _idle_ms, idle_ms, name = 0, _FOREVER_MS, ""
    _first_job += 1
    try:
        for place in range(len(jobs)):
            name = tuple(jobs)[(_first_job + place) % len(jobs)]
            # While it runs it is not among the others, so that it is dropped if it fails.
            job, steps = jobs[name], _steps.pop(name, None) or jobs[name]()
            wanted_ms = None
            while wanted_ms is None and ticks_diff(ticks_us(), began) < _TURN_US:
                wanted_ms = next(steps)
            if jobs.get(name) is job:
                _steps[name] = steps
            if not wanted_ms:
                return
            idle_ms = min(idle_ms, wanted_ms)
    except MemoryError:  # the program has the heap for now
        idle_ms = _RETRY_MS
    except RuntimeError:  # or the stack
        idle_ms = _LONGEST_REST_MS
    except Exception:
        set_job(name, None)
        raise
    _idle_ms = idle_ms


_look_call, _turn_call = _Call(_look), _Call(_take_turn)
_turn_callback = _turn_call.callback
