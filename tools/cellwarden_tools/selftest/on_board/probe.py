"""The measurements that every chip shares. Times are in microseconds."""

import gc
import sys
from array import array
from time import sleep_ms, ticks_add, ticks_diff, ticks_us

from machine import Pin

from cellwarden import chips, engine, starting, supervisor, table_layout
from cellwarden.board import Board, layout
from cellwarden.ports.kept_trips import KeptTrips
from cellwarden.ports.rp2 import port_layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_LONGEST_START_MS = 600
_LATE_US = layout.TICK_US + port_layout.MOST_DRIFT_US + 3  # beyond the drift: a tick that counts as late takes longer
_FEWEST_TURNS = 8


def start(description: "dict[str, Any]", table: bytes, sensing: bytes) -> None:
    """Run the real port and its tick, on arrays that the host has worked out."""
    board = Board(description, chips.this_chip())
    starting.take_board(board)
    supervisor.begin(array("i", table), array("i", sensing), KeptTrips(), "a reset")
    for channel in board.channels.values():  # the port has just made these analog inputs
        Pin(channel["gpio"], Pin.OUT, value=0)


def set_words(words: "list[list[int]]") -> None:
    for place, value in words:
        supervisor.words[place] = value


def gates_are_on() -> bool:
    return supervisor.port.gates_on() == engine.BOTH_GATES


def await_gates() -> "int | None":
    """How long both gates took to come on. None if they did not."""
    began = ticks_us()
    for _ in range(_LONGEST_START_MS):
        if gates_are_on():
            return ticks_diff(ticks_us(), began)
        sleep_ms(1)
    return None


def statuses() -> int:
    return supervisor.table[table_layout.STATE] & supervisor.table[table_layout.STATUS_BITS]


def _turns_of_a_loop(duration_us: int) -> int:
    turns, end = 0, ticks_add(ticks_us(), duration_us)
    while ticks_diff(end, ticks_us()) > 0:
        turns += 1
    return turns


def rate_and_share(duration_us: int) -> "tuple[float, float]":
    """The ticks per second, and the share of the processor that they take: what a loop loses to them."""
    gc.collect()
    sensing, ticks, last, end = supervisor.words, -1, -1, ticks_add(ticks_us(), duration_us)
    while ticks_diff(end, ticks_us()) > 0:
        if sensing[layout.SENSING_UPTIME_US] != last:
            last = sensing[layout.SENSING_UPTIME_US]
            ticks += 1
    beside_the_tick = _turns_of_a_loop(duration_us)
    supervisor.port.pause(layout.STALL_SLEEP)
    alone = _turns_of_a_loop(duration_us)
    supervisor.port.resume()
    return ticks * 1e6 / duration_us, 1 - beside_the_tick / alone


def ticks_beside(work: "Callable[[], object]", last_tick_us: "Callable[[], int]", duration_us: int) -> "dict[str, Any]":
    """Do some work again and again, and note after each turn how long the last tick took by its own clock."""
    sensing = supervisor.words
    usual_limit, stalls = sensing[layout.SENSING_LATE_LIMIT_US], sensing[layout.SENSING_STALLS]
    sensing[layout.SENSING_LATE_LIMIT_US] = sensing[layout.SENSING_LONGEST_GAP_US] = (
        _LATE_US  # only a late one is noted
    )
    total = turns = longest_turn = 0
    end = ticks_add(ticks_us(), duration_us)
    while ticks_diff(end, ticks_us()) > 0 or turns < _FEWEST_TURNS:
        began = ticks_us()
        work()
        longest_turn = max(longest_turn, ticks_diff(ticks_us(), began))
        total += last_tick_us()
        turns += 1
    sensing[layout.SENSING_LATE_LIMIT_US] = usual_limit
    return {
        "mean": total / turns,
        "worst": sensing[layout.SENSING_WORST_US],
        "longest_gap": sensing[layout.SENSING_LONGEST_GAP_US],
        "stalls": sensing[layout.SENSING_STALLS] - stalls,
        "longest_turn": longest_turn,
    }


def work_named(name: str) -> "Callable[[], object]":
    if name == "collection":
        alive = [[number] for number in range(1000)]
        return lambda: (gc.collect(), alive)
    if name == "traffic":
        return lambda: sys.stdout.write("the self-test's traffic\n")
    return int
