from collections.abc import Callable

def execute_batch(
    simulator: object, cache: object = None, flash: object = None, watcher: Callable[[int], None] | None = None, /
) -> None:
    """`watcher` is called with the cycles of each instruction that was left to rp2040py, before the clock is told."""
