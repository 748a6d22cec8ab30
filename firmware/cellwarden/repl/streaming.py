"""Write the status, the readings and the new events as lines of JSON, while other code goes on running.

A line is made in a buffer, step by step. It then leaves as quickly as its stream takes it without waiting.
"""

import io
import json
import sys
from time import ticks_diff, ticks_ms

from cellwarden import supervisor
from cellwarden.board import layout
from cellwarden.repl import Planner, load, load_reports, running_legend
from cellwarden.repl.sending import sender_for

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from cellwarden.repl.results import Steps

_OPENING = b'{"cellwarden": 1'  # by this a watcher tells these lines from other text
_SHORTEST_S, _LONGEST_S = 0.1, 3600
_LINE_BYTES = 2560  # the buffer's first size
_ENOUGH_EVENT_BYTES = 700  # a line takes no further event after so many, and the next follows at once
_SHORT_LIST = 4  # a longer one is written in several steps
_TURN_MS = 6  # of an ESP32's task
_LOOK_MS = 50
paused = False  # the host's tools set this while they use the raw REPL, which other text would upset
_reporter: "_Reporter | None" = None


class _Reporter:
    def __init__(self, every: float, stream: "Any") -> None:
        self._every, self._every_ms, self._sender = every, round(1000 * every), sender_for(stream)
        self._line = io.BytesIO(_LINE_BYTES)
        self._end = 0  # of the line, once that is made. What lies before the buffer's position has been sent
        self._made_at: Any = None  # a value of ticks_ms()
        self._start = self._seen = self._seen_before = 0  # the last event's number, with and without that line
        self.task: object = None  # on an ESP32

    def job(self) -> "Iterator[int | None]":
        """As `background.py` describes one."""
        while True:
            if paused or Planner.is_under_way:
                if paused and self._line.tell() < self._end:  # other text will break it, so it is made again
                    self._end, self._seen = 0, self._seen_before
                yield _LOOK_MS
            elif self._line.tell() < self._end:
                yield self._sender.send(self._line, self._end)
            elif (left_ms := self._until_a_line_is_due()) > 0:
                yield left_ms
            else:
                yield from self._make_line()
                yield 0  # so that it has a whole turn in which to leave in one piece

    def _until_a_line_is_due(self) -> int:
        if self._start != supervisor.starts:
            self._start, self._seen = supervisor.starts, 0
        has_news = supervisor.running and supervisor.words[layout.SENSING_EVENTS_SEEN] != self._seen
        return 0 if has_news or self._made_at is None else self._every_ms - ticks_diff(ticks_ms(), self._made_at)

    def _make_line(self) -> "Steps[None]":
        reports, line, began, seen = load("repl.reports"), self._line, ticks_ms(), self._seen
        late_ms = 0 if self._made_at is None else max(ticks_diff(began, self._made_at) - self._every_ms, 0)
        missed = {"lines": late_ms // self._every_ms, "events": 0}
        self._end = 0
        line.seek(0)
        line.write(_OPENING)
        if supervisor.running:
            line.write(b', "events": [')
            while line.tell() < _ENOUGH_EVENT_BYTES and (event := (yield from load("repl.events").next_in_steps(seen))):
                line.write(b"" if seen == self._seen else b", ")
                missed["events"] += event.number - seen - 1
                seen = event.number
                yield from self._write(event.data)
            line.write(b"]")
            readings = yield from reports.readings_in_steps()
            members = {"readings": readings, "settings": running_legend().values, "uptime_us": reports.uptime_us()}
            yield from self._write_members(members, b", ")
        status = yield from reports.status_in_steps()
        yield from self._write_members(status.data, b", ")
        rest = {"text": status.text, "missed": missed, "every": self._every, "platform": sys.platform}
        yield from self._write_members(rest, b", ")
        ending = b"}\n" if self._sender.unit == 1 else b"}\r\n"
        line.write(b" " * (-(line.tell() + len(ending)) % self._sender.unit) + ending)
        end = line.tell()
        line.seek(0)
        self._seen_before = self._seen
        self._end, self._made_at, self._seen = end, began, seen

    def _write_members(self, members: "dict[str, Any]", separator: bytes) -> "Steps[None]":
        for key in members:
            value = members[key]
            self._line.write(separator)
            json.dump(key, self._line)
            self._line.write(b": ")
            separator = b", "
            if isinstance(value, dict) or (isinstance(value, list) and len(value) > _SHORT_LIST):
                yield from self._write(value)
            else:
                json.dump(value, self._line)
            yield None

    def _write(self, value: "Any") -> "Steps[None]":
        """A dict, or a list that is not empty."""
        if isinstance(value, dict):
            self._line.write(b"{")
            yield from self._write_members(value, b"")
            self._line.write(b"}")
            return
        separator = b"["
        for item in value:
            self._line.write(separator)
            json.dump(item, self._line)
            separator = b", "
            yield None
        self._line.write(b"]")


def report(every: "float | None", to: "Any") -> None:
    global _reporter
    if every is not None and (type(every) not in (int, float) or not _SHORTEST_S <= every <= _LONGEST_S):
        raise ValueError("every: give %g to %d seconds, or None to stop" % (_SHORTEST_S, _LONGEST_S))
    if to is not None and not hasattr(to, "write"):
        raise ValueError("to: give a UART, or leave it out for USB")
    _reporter = None
    if every is not None:
        load_reports()
        _reporter = _Reporter(every, to)
    if sys.platform == "rp2":
        load("repl.background").set_job("report", _reporter and _reporter.job)
    elif _reporter:  # there a callback would hold the tick up
        import asyncio

        _reporter.task = asyncio.create_task(_work_in_a_task(_reporter))


async def _work_in_a_task(reporter: _Reporter) -> None:
    from asyncio import sleep_ms

    while reporter is _reporter:
        try:
            began = ticks_ms()
            for idle_ms in reporter.job():
                took_ms = ticks_diff(ticks_ms(), began)
                if idle_ms is not None or took_ms > _TURN_MS:
                    await sleep_ms(max(min(idle_ms or 0, _LOOK_MS), took_ms))  # the other tasks have as long
                    began = ticks_ms()
                    if reporter is not _reporter:
                        return
        except MemoryError:  # the program has the heap for now
            await sleep_ms(10 * _LOOK_MS)
