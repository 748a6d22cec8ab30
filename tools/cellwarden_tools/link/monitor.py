"""Follow a running board, through unplugged cables and resets, and log it as a pin trace."""

import csv
import json
import time
from collections.abc import Callable, Generator, Iterator
from queue import SimpleQueue
from typing import Any, TextIO

from cellwarden_tools.device.report_lines import OPENING, ReportLines
from cellwarden_tools.errors import UserError
from cellwarden_tools.link import versions
from cellwarden_tools.link.connection import Connection

Snapshot = dict[str, Any]
INTERRUPTED = "the board sent no report, so its main.py was interrupted; cellwarden.report(1) in it avoids that"
_LISTEN_S, _LOOK_S, _RETRY_S = 2.5, 0.05, 0.5
_PIECE_BYTES, _PIECE_S = 128, 0.02
_GRACE_S = 0.7  # beyond its usual pace, before a silent board counts as lost
_SHARING_S = 5.0  # of silence from another program that has taken the board, before it is taken back
_EMULATOR_FACTOR = 4  # an emulated board is slower than the clock on the wall
# This writes the lines of `cellwarden.report()`. Between two it obeys a line of JSON.
# It is sent a paragraph at a time, since an ESP32's tick waits while the board compiles.
_WATCH = """\
import cellwarden, select, sys, ujson
cellwarden._load("repl.events")  # older firmware lacks this

def _status_line():
    status = cellwarden.status()
    line = dict(status.data, text=str(status), watched=True, platform=sys.platform)
    if status.part:
        line.update(uptime_us=cellwarden.timing().uptime_us, readings=cellwarden.readings().data)
        line["settings"] = cellwarden.repl.running_legend().values
    return line

def _write_events(stream, seen, uptime):
    seen[:] = [seen[0] if uptime >= seen[1] else 0, uptime]
    stream.write(b'"events": [')
    for place, event in enumerate(cellwarden._load("repl.events").each_event(seen[0])):
        stream.write(((", " if place else "") + ujson.dumps(event.data)).encode())
        seen[0] = event["number"]
    stream.write(b"], ")

def _obey(name, arguments):
    answer = {"to": name, "keys": list(arguments), "refusal": None}
    try:
        getattr(cellwarden, name)(**arguments)
    except (ValueError, OSError, MemoryError) as error:
        answer["refusal"] = str(error)
    return answer

def _write_line(line, seen):
    stream = getattr(sys.modules.get("cellwarden.repl.paced"), "stream", sys.stdout)
    rest = memoryview(ujson.dumps(line))[1:]  # the heap may have no gap for a copy
    stream.write(OPENING)
    if line["part"]:
        _write_events(stream, seen, line["uptime_us"])
    stream.write(rest)
    stream.write(b"\\n")

def _watch(seen, interval_ms):
    keys, answer = select.poll(), None
    keys.register(sys.stdin, select.POLLIN)
    while True:
        _write_line(dict(_status_line(), every=interval_ms / 1000, answer=answer), seen)
        answer = _obey(*ujson.loads(sys.stdin.readline())) if keys.poll(interval_ms) else None
""".replace("OPENING", repr(OPENING))


class Watch:
    """It listens for the board's own reports first. Only if none comes does it interrupt the board's program."""

    def __init__(self, port: str | None, interval: float, tell: Callable[[str], None] = lambda note: None) -> None:
        self._port, self._interval, self._tell = port, interval, tell
        self._patience = _EMULATOR_FACTOR if port and "://" in port else 1
        self._commands: SimpleQueue[tuple[str, dict[str, Any]]] = SimpleQueue()
        self._since = self._uptime = 0
        self._t: float | None = None
        self._seen_at = time.monotonic()
        self._has_interrupted = False
        self.version_warnings: list[str] = []
        self.is_over = False  # any thread may set this

    def command(self, function: str, **arguments: Any) -> None:
        """Have the board call one of the REPL's functions, which interrupts its program. Any thread may call this.

        A later snapshot has the `answer`.
        """
        self._commands.put((function, arguments))

    def snapshots(self) -> Generator[Snapshot, None, None]:
        """The board's status, readings and new events, with `t` in seconds. Raises only if the first try fails.

        While the board is away or silent, each snapshot is just {"lost": the reason}.
        """
        while not self.is_over:
            try:
                with Connection(self._port, listening=True) as link:
                    yield from self._follow(link)
            except UserError as error:
                if self._t is None:
                    raise
                yield {"lost": str(error)}
                time.sleep(_RETRY_S)

    def _follow(self, link: Connection) -> Iterator[Snapshot]:
        lines, in_control = ReportLines(), False
        last_printed, due = time.monotonic(), float("inf")
        take_control_at: float | None = last_printed + _LISTEN_S
        while not self.is_over:
            if printed := link.read(_LOOK_S):
                last_printed = time.monotonic()
            now = time.monotonic()
            for report in lines.feed(printed):
                if report.get("watched") and not in_control:  # an earlier watch is still running, and missed events
                    take_control_at = now
                    break
                take_control_at, due = None, now + (2 * report.get("every", 1) + _GRACE_S) * self._patience
                self._check_version(report)
                yield self._timed(report)
                now = time.monotonic()
            if now > due:
                due = now + _RETRY_S
                yield {"lost": f"the board on {link.port} has fallen silent, or another program has taken it over"}
                if in_control and now - last_printed > _SHARING_S * self._patience:
                    take_control_at = now
            wants_control = not self._commands.empty() and not in_control
            if wants_control or (take_control_at is not None and now >= take_control_at):
                self._take_control(link)
                in_control, take_control_at = True, None
                last_printed = time.monotonic()
                due = last_printed + _SHARING_S * self._patience
            if in_control and not self._commands.empty():
                link.write(json.dumps(self._commands.get(), ensure_ascii=False).encode() + b"\n")
                due = now + _SHARING_S * self._patience  # new settings take a board some seconds

    def _take_control(self, link: Connection) -> None:
        link.interrupt()
        if not self._has_interrupted:
            self._has_interrupted = True
            self._tell(INTERRUPTED)
        for paragraph in _WATCH.split("\n\n"):
            self._run(link, "import gc\ngc.collect()")  # or a collection may come on top of the compiling
            self._run(link, paragraph)
        _send(link, f"_watch([{self._since}, {self._uptime}], {round(self._interval * 1000)})")

    def _run(self, link: Connection, program: str) -> None:
        """Unlike `link.execute`, this awaits no exact answer, so what a callback prints cannot get in the way."""
        _send(link, program)
        printed, deadline = b"", time.monotonic() + _SHARING_S * self._patience
        while printed.count(b"\x04") < 2 and time.monotonic() < deadline:  # one ends the output, and one the error
            printed += link.read(_LOOK_S)
        if b"ImportError" in printed:
            raise UserError(f"the board on {link.port} has no cellwarden, or an older one: run `cellwarden flash`")

    def _check_version(self, report: Snapshot) -> None:
        warnings = versions.warnings(report.get("version"))
        if warnings != self.version_warnings:
            self.version_warnings = warnings
            for warning in warnings:
                self._tell(warning)

    def _timed(self, report: Snapshot) -> Snapshot:
        """The board's clock is the better one, unless the board has restarted."""
        passed = (report.get("uptime_us", 0) - self._uptime) / 1e6
        self._since = max([self._since if passed > 0 else 0] + [event["number"] for event in report.get("events", ())])
        self._t = 0.0 if self._t is None else self._t + (passed if passed > 0 else time.monotonic() - self._seen_at)
        self._uptime, self._seen_at = report.get("uptime_us", 0), time.monotonic()
        return report | {"t": round(self._t, 6)}


def _send(link: Connection, program: str) -> None:
    """At the pace of mpremote's plain raw REPL."""
    keys = program.encode() + b"\x04"
    for start in range(0, len(keys), _PIECE_BYTES):
        link.write(keys[start : start + _PIECE_BYTES])
        time.sleep(_PIECE_S)


class TraceLog:
    """Writes snapshots as a pin trace, a whole row at a time."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._writer = csv.writer(file, lineterminator="\n")
        self._header: list[str] = []

    def add(self, snapshot: Snapshot) -> None:
        if "readings" not in snapshot:
            return
        readings = snapshot["readings"]
        row = {"time_s": f"{snapshot['t']:.6f}"}
        row |= {f"cell{number}_v": f"{volts:.4f}" for number, volts in enumerate(readings["cells"], 1)}
        row |= {"vini_v": f"{readings['vini']:.5f}", "vm_v": f"{readings['vm']:.4f}"}
        if "th_ratio" in readings:
            row["th_ratio"] = f"{min(max(readings['th_ratio'], 0), 1):.4f}"
        row |= {pin: readings[pin] for pin in ("ctl", "ctlc", "ctld", "psi") if pin in readings}
        if not self._header:
            self._header = list(row)
            self._writer.writerow(self._header)
        if list(row) != self._header:
            raise UserError("the board now has other inputs than the log's columns: start a new log")
        self._writer.writerow(row.values())
        self._file.flush()
