"""Tick each family through trips, faults and stalls with the heap locked. Prints its count of events."""

import json
import random
import sys

import micropython
from uctypes import addressof

from cellwarden.board import Board, layout
from cellwarden.planning import new_sensing_array
from cellwarden.planning.plan import Plan
from cellwarden.ports.sensing import refresh_outputs, sense

with open(sys.argv[1]) as file:
    board = Board(json.load(file))
random.seed(1)
counts = []
for part in ("S-82A1AAS", "S-8253DAI", "S-8245BAA", "S-8209AAA"):
    plan = Plan(board, {"part": part, "overrides": {}, "calibration": {}})
    sensing, table = new_sensing_array(plan.result()), plan.table
    sensing[layout.SENSING_STALL_LIMIT_US] = 600
    slots = list(plan.scan.slots.values())
    for _ in range(60):
        for slot in slots:
            low, high = sensing[slot + layout.SLOT_LOWEST_COUNTS], sensing[slot + layout.SLOT_HIGHEST_COUNTS]
            sensing[slot] = random.choice((0, 4095)) if random.random() < 0.02 else random.randint(low, high)
        sensing[layout.SENSING_INPUT_LEVELS] = random.getrandbits(3) << 18
        ticks = 1500
        micropython.heap_lock()
        while ticks:
            sensing[layout.SENSING_ELAPSED_US] = 900 if ticks == 1200 else 250
            sense(addressof(sensing), addressof(table))
            if not ticks & 15:
                refresh_outputs(addressof(sensing), addressof(table))
            ticks -= 1
        micropython.heap_unlock()
    counts.append(sensing[layout.SENSING_EVENTS_SEEN])
print(json.dumps(counts))
