"""Tell `main.py` of each event. It looks at the tick's count of them, so the tick does nothing more for it."""

import sys

from cellwarden import supervisor
from cellwarden.board import layout
from cellwarden.repl import Planner, load, load_reports, running_legend
from cellwarden.repl.results import Report, finish

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from cellwarden.repl.results import Steps

_LOOK_MS = 10
_UNTIL_AN_EVENT_MS = 1 << 29


class Changes:
    """Each event since this was made, once and in order. If more than 32 pile up, `number` shows the gap.

    On an ESP32, writing an event to a file is a stall, and the end of that is another event. So if a program stalls the
    tick again while it handles that end, it is told neither of that stall nor of its end, and the chain stops. Handling
    lasts until it next asks for an event. An event in which the statuses have changed is always told.
    """

    def __init__(self) -> None:
        running_legend()
        load_reports()
        self._start, self._seen = supervisor.starts, supervisor.words[layout.SENSING_EVENTS_SEEN]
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
        return finish(self.take_in_steps()) if self._stalls_before is not None or self.has_news() else None

    def has_news(self) -> bool:
        if Planner.is_under_way or not supervisor.running:  # a callback can interrupt it
            return False
        return self._start != supervisor.starts or self._seen != supervisor.words[layout.SENSING_EVENTS_SEEN]

    def take_in_steps(self) -> "Steps[Report | None]":
        """If these are dropped half way, no event is lost."""
        words = supervisor.words
        if self._start != supervisor.starts:
            self._start, self._seen, self._stalls_before, self._untold = supervisor.starts, 0, None, []
        if self._stalls_before is not None:
            supervisor.port.let_tick_run()  # it notes a stall that has only just ended
            self._untold = ["stall", "start"] if words[layout.SENSING_STALLS] != self._stalls_before else []
            self._stalls_before = None
        while self.has_news():
            event: Report = yield from load("repl.events").next_in_steps(self._seen)
            self._seen = event.number
            statuses_changed, self._statuses = event.status != self._statuses, event.status
            if self._untold and event.kind == self._untold[0]:
                self._untold.pop(0)
                if not statuses_changed:
                    continue
            if event.kind == "start":
                self._stalls_before = words[layout.SENSING_STALLS]
            return event
        return None


def call_back(callback: "Callable[[Report], object] | None") -> None:
    if callback is not None and not callable(callback):
        raise ValueError("on_change: give a function that takes the event, or None")
    if callback and sys.platform != "rp2":
        raise OSError("on an ESP32 a callback would hold the tick up: use `async for event in cellwarden.changes()`")
    if callback is None:
        if sys.platform == "rp2":
            load("repl.background").set_job("on_change", None)
        return
    changes = Changes()

    def tell() -> "Iterator[int | None]":
        while True:
            event = yield from changes.take_in_steps()
            if event is None:
                yield _UNTIL_AN_EVENT_MS
                continue
            try:
                callback(event)
            except Exception as error:  # the next event is still told
                sys.print_exception(error)
            yield 0  # so that other callbacks come between two of these

    load("repl.background").set_job("on_change", tell)
