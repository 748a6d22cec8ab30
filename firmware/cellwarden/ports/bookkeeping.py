"""What every port's tick keeps count of: the time, and the sum of VINI."""

from cellwarden.board import layout
from cellwarden.cpython import inline, ptr32


@inline
def time_since_tick_began(sensing: ptr32, now_us: int) -> int:
    return int((now_us - sensing[layout.SENSING_TICK_BEGAN_US]) & layout.ELAPSED_MASK)


@inline
def begin_tick(sensing: ptr32, now_us: int, elapsed_us: int) -> None:
    sensing[layout.SENSING_TICK_BEGAN_US] = now_us
    sensing[layout.SENSING_ELAPSED_US] = elapsed_us


@inline
def end_tick(sensing: ptr32, duration_us: int) -> None:
    """The tick that ends a start does not count as the worst: it runs with the gates off."""
    if duration_us > sensing[layout.SENSING_WORST_US] and sensing[layout.SENSING_PENDING_EVENT] != layout.KIND_START:
        sensing[layout.SENSING_WORST_US] = duration_us


@inline
def count_uptime(sensing: ptr32) -> None:
    sensing[layout.SENSING_UPTIME_US] += sensing[layout.SENSING_ELAPSED_US]
    while sensing[layout.SENSING_UPTIME_US] >= layout.SECOND_US:
        sensing[layout.SENSING_UPTIME_US] -= layout.SECOND_US
        sensing[layout.SENSING_UPTIME_SECONDS] += 1


@inline
def sum_vini(sensing: ptr32, counts: int, ticks: int) -> None:
    """Add a reading that stands for so many ticks, for `sensing.take_vini_sum`.

    Those of a start or a quiet spell are left out, so that repeated stalls hide nothing from the mean.
    """
    if sensing[layout.SENSING_PHASE] == layout.PHASE_PROTECTING:
        sensing[layout.SENSING_VINI_SUM] += counts * ticks
        sensing[layout.SENSING_SUMMED_TICKS] += ticks
