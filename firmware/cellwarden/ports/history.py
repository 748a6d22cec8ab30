"""The stages of the tick that keep the current's history, so that a trip can show all of its delay.

Three rings fill all the time, each more slowly than the one before. `board/layout.py` draws them.
"""

from cellwarden import table_layout
from cellwarden.board import layout
from cellwarden.cpython import inline, ptr32, uint

_SAMPLES_IN_A_STRETCH = 2


@inline
def claim_samples(sensing: ptr32, samples: int) -> int:
    """Where in the sensing array this tick's samples go. Their number must divide the ring's size."""
    place = sensing[layout.RAW_RING + layout.RING_NEXT]
    sensing[layout.RAW_RING + layout.RING_NEXT] = place + samples
    if place == layout.HISTORY_SIZE - samples:
        sensing[layout.RAW_RING + layout.RING_NEXT] = 0
        sensing[layout.RAW_RING + layout.RING_IS_FULL] = 1
    return int(sensing[layout.RAW_RING + layout.RING_SAMPLES] + place)


@inline
def widen_stretch(sensing: ptr32, ring_at: int, lowest: int, highest: int) -> None:
    if lowest < sensing[ring_at + layout.RING_LOWEST]:
        sensing[ring_at + layout.RING_LOWEST] = lowest
    if highest > sensing[ring_at + layout.RING_HIGHEST]:
        sensing[ring_at + layout.RING_HIGHEST] = highest


@inline
def end_due_stretches(sensing: ptr32, base: uint) -> None:
    """A stretch that is over goes into its own ring, and into the stretch that is under way in the next."""
    sensing[layout.BRIEF_RING + layout.RING_US_LEFT] -= sensing[layout.SENSING_ELAPSED_US]
    ring_at = layout.BRIEF_RING
    while sensing[ring_at + layout.RING_US_LEFT] <= 0 and ring_at != layout.TRIP_RING:
        ring = ptr32(base + ring_at * table_layout.WORD_BYTES)
        stretch_us = ring[layout.RING_SAMPLE_US] * _SAMPLES_IN_A_STRETCH
        ring[layout.RING_US_LEFT] += stretch_us
        if ring[layout.RING_US_LEFT] <= 0:  # after a stall
            ring[layout.RING_US_LEFT] = stretch_us
        lowest = ring[layout.RING_LOWEST]
        highest = ring[layout.RING_HIGHEST]
        ring[layout.RING_LOWEST] = layout.FULL_SCALE
        ring[layout.RING_HIGHEST] = 0
        place = ring[layout.RING_SAMPLES] + ring[layout.RING_NEXT]
        sensing[place] = lowest
        sensing[place + 1] = highest
        ring[layout.RING_NEXT] += _SAMPLES_IN_A_STRETCH
        if ring[layout.RING_NEXT] == layout.HISTORY_SIZE:
            ring[layout.RING_NEXT] = 0
            ring[layout.RING_IS_FULL] = 1
        if ring_at == layout.BRIEF_RING:
            widen_stretch(sensing, layout.LONG_RING, lowest, highest)
            sensing[layout.LONG_RING + layout.RING_US_LEFT] -= stretch_us
        ring_at += layout.RING_SIZE


@inline
def keep_samples_of_trip(sensing: ptr32, base: uint, cause: ptr32) -> None:
    """Take the finest ring that covers this cause's delay. It goes on in the room of the last trip's samples."""
    ring_at = layout.LONG_RING
    if cause[layout.CAUSE_DELAY_US] <= layout.LONGEST_RAW_DELAY_US:
        ring_at = layout.RAW_RING
    elif cause[layout.CAUSE_DELAY_US] <= sensing[layout.BRIEF_RING + layout.RING_SAMPLE_US] * layout.SAMPLES_IN_A_DELAY:
        ring_at = layout.BRIEF_RING
    ring = ptr32(base + ring_at * table_layout.WORD_BYTES)
    trip_ring = ptr32(base + layout.TRIP_RING * table_layout.WORD_BYTES)
    room = trip_ring[layout.RING_SAMPLES]
    trip_ring[layout.RING_SAMPLES] = ring[layout.RING_SAMPLES]
    trip_ring[layout.RING_NEXT] = ring[layout.RING_NEXT]
    trip_ring[layout.RING_IS_FULL] = ring[layout.RING_IS_FULL]
    trip_ring[layout.RING_SAMPLE_US] = ring[layout.RING_SAMPLE_US]
    ring[layout.RING_SAMPLES] = room
    ring[layout.RING_NEXT] = 0
    ring[layout.RING_IS_FULL] = 0
    sensing[layout.SENSING_TRIP_EVENT] = sensing[layout.SENSING_EVENTS_SEEN]
