"""Tell `main.py` of each event. It looks at the tick's count of them, so the tick does nothing more for it."""

import sys

from machine import Timer

from cellwarden import supervisor
from cellwarden.board import layout
from cellwarden.planning import reconfigure
from cellwarden.repl import reports
from cellwarden.repl.results import Report

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_LOOK_MS = 10
_timer: "Timer | None" = None


class Changes:
    """Each event since this was made, once and in order. If more than 32 pile up, `number` shows the gap.

    On an ESP32, writing an event to a file is a stall, and the end of that is another event. So if a program stalls the
    tick again while it handles that end, it is told neither of that stall nor of its end, and the chain stops. Handling
    lasts until it next asks for an event. An event in which the statuses have changed is always told.
    """

    def __init__(self) -> None:
        reconfigure.plan()
        self._words = supervisor.words
        self._seen = self._words[layout.SENSING_EVENTS_SEEN]
        self._waiting: list[Report] = []
        self._statuses: list[str] | None = None  # of the last event
        self._stalls_before: int | None = None  # their count, while the program handles the end of a quiet spell
        self._untold: list[str] = []  # the kinds of the events to pass over

    def __aiter__(self) -> "Changes":
        return self

    async def __anext__(self) -> Report:
        return await self.next()

    async def next(self) -> Report:
        from asyncio import sleep_ms

        while (event := self.take()) is None:
            await sleep_ms(_LOOK_MS)
        return event

    def take(self) -> "Report | None":
        """The next event, or None if there is none yet."""
        if reconfigure.under_way:  # a callback can interrupt it
            return None
        if self._words is not supervisor.words:  # a new part has started, and counts its events anew
            self._words, self._seen, self._stalls_before, self._untold = supervisor.words, 0, None, []
        if self._stalls_before is not None:
            supervisor.port.let_tick_run()  # it notes a stall that has only just ended
            self._untold = ["stall", "start"] if self._words[layout.SENSING_STALLS] != self._stalls_before else []
            self._stalls_before = None
        if not self._waiting and self._words[layout.SENSING_EVENTS_SEEN] != self._seen:
            self._waiting = list(reports.events(self._seen))
            self._seen = self._waiting[-1].number if self._waiting else self._seen
        while self._waiting:
            event = self._waiting.pop(0)
            statuses_changed, self._statuses = event.status != self._statuses, event.status
            if self._untold and event.kind == self._untold[0]:
                self._untold.pop(0)
                if not statuses_changed:
                    continue
            if event.kind == "start":
                self._stalls_before = self._words[layout.SENSING_STALLS]
            return event
        return None


def call_back(callback: "Callable[[Report], object] | None") -> None:
    global _timer
    if callback is not None and not callable(callback):
        raise ValueError("on_change: give a function that takes the event, or None")
    if callback and sys.platform != "rp2":
        raise OSError("on an ESP32 a callback would hold the tick up: use `async for event in cellwarden.changes()`")
    if _timer:
        _timer.deinit()
    if callback is None:
        return
    changes = Changes()

    def look(timer: Timer) -> None:
        while True:
            try:
                event = changes.take()
            except MemoryError:  # the code that this has interrupted has the heap for now
                return
            except RuntimeError:  # or the stack
                return
            if event is None:
                return
            try:
                callback(event)
            except Exception as error:  # the next event is still told
                sys.print_exception(error)

    _timer = Timer(-1, period=_LOOK_MS, callback=look, hard=False)
