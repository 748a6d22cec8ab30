"""What `machine` has for the watchdog and the boot loader, on every chip."""

from cellwarden import supervisor
from cellwarden.board import layout
from cellwarden.guarded import originals


class WDT:
    """The tick hands the chip's one watchdog over. Feeding it counts only while the tick runs, so it watches both."""

    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        self._watchdog = originals["WDT"](id, timeout=timeout)
        self._fed_at = -1  # the tick's uptime
        supervisor.port.leave_watchdog()
        self.feed()

    def feed(self) -> None:
        uptime = -1
        if supervisor.running and not supervisor.words[layout.SENSING_STALL_CAUSE]:  # after a sleep, a tick is to come
            seconds = supervisor.words[layout.SENSING_UPTIME_SECONDS] % 1000  # so that the sum needs no heap
            uptime = seconds * layout.SECOND_US + supervisor.words[layout.SENSING_UPTIME_US]
        if uptime < 0 or uptime != self._fed_at:
            self._watchdog.feed()
        self._fed_at = uptime


def bootloader(*arguments: object) -> None:
    """An RP2040 gets there through the watchdog, which the tick must therefore stop feeding."""
    supervisor.with_gates_off(layout.STALL_SLEEP, originals["bootloader"], arguments)


def mem_backup(*arguments: object) -> None:
    raise OSError("cellwarden keeps its trips in that memory: use a file")
