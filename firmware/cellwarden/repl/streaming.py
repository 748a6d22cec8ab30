"""Write the status, the readings and the new events as lines of JSON, while other code goes on running."""

import json
import sys
from time import ticks_diff, ticks_ms

from cellwarden import supervisor
from cellwarden.board import layout
from cellwarden.repl import reports

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_OPENING = '{"cellwarden": 1, '  # by this a watcher tells these lines from other text
_LOOK_MS = 50
_SHORTEST_S, _LONGEST_S = 0.1, 3600
paused = False  # the host's tools set this while they use the raw REPL, which other text would upset
_reporter: "_Reporter | None" = None
_timer: "Any" = None


class _Reporter:
    def __init__(self, every: float, stream: "Any") -> None:
        self._every, self._stream = every, stream
        self._written_at: Any = None  # a value of ticks_ms()
        self._words: Any = None
        self._seen = 0
        self.task: object = None  # on an ESP32

    def look(self, timer: object = None) -> None:
        """Write a line if one is due, or if there is a new event."""
        changing: Any = sys.modules.get("cellwarden.planning.reconfigure")
        if paused or (changing and getattr(changing, "under_way", True)):
            return
        if supervisor.running and self._words is not supervisor.words:  # a new part counts its events anew
            self._words, self._seen = supervisor.words, 0
        is_due = self._written_at is None or ticks_diff(ticks_ms(), self._written_at) >= self._every * 1000
        if is_due or (supervisor.running and self._words[layout.SENSING_EVENTS_SEEN] != self._seen):
            try:
                self._write()
            except MemoryError:  # the code that this has interrupted has the heap for now
                pass
            except RuntimeError:  # or the stack
                pass

    def _write(self) -> None:
        began, status = ticks_ms(), reports.status()
        line, seen = dict(status.data, text=status.text, every=self._every, platform=sys.platform), self._seen
        if supervisor.running:
            events = reports.events(seen).data
            seen = events[-1]["number"] if events else seen
            line.update(events=events, readings=reports.readings().data, uptime_us=reports.timing().uptime_us)
            line["settings"] = reports.running_legend().values
        self._stream.write((_OPENING + json.dumps(line)[1:] + "\n").encode())
        self._written_at, self._seen = began, seen


def report(every: "float | None", to: "Any") -> None:
    global _reporter, _timer
    if every is not None and (type(every) not in (int, float) or not _SHORTEST_S <= every <= _LONGEST_S):
        raise ValueError("every: give %g to %d seconds, or None to stop" % (_SHORTEST_S, _LONGEST_S))
    if to is not None and not hasattr(to, "write"):
        raise ValueError("to: give a UART, or leave it out for USB")
    if _timer:
        _timer.deinit()
    _reporter = None
    if every is None:
        return
    reports.status()  # this loads all that a line needs, which a callback may not be able to
    usb = getattr(sys.modules.get("cellwarden.repl.paced"), "stream", sys.stdout)
    _reporter = _Reporter(every, to or usb)
    if sys.platform == "rp2":
        from machine import Timer

        _timer = Timer(-1, period=_LOOK_MS, callback=_reporter.look, hard=False)
    else:  # there a callback would hold the tick up
        import asyncio

        _reporter.task = asyncio.create_task(_look_in_a_task(_reporter))


async def _look_in_a_task(reporter: _Reporter) -> None:
    from asyncio import sleep_ms

    while reporter is _reporter:
        reporter.look()
        await sleep_ms(_LOOK_MS)
