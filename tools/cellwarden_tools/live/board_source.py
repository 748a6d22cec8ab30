"""A board on a port, as the live page's source."""

from typing import Any

from cellwarden.board.layout import TICK_US
from cellwarden_tools.errors import UserError
from cellwarden_tools.link.monitor import Snapshot, Watch
from cellwarden_tools.live.source import Event, Source

_INTERVAL_S = 0.1
LISTENING = "main.py goes on running. Any control here will interrupt it."
IN_CONTROL = "main.py has been interrupted. With cellwarden.report(0.5) in it, watching would leave it running."


class BoardSource(Source):
    is_a_board = True

    def __init__(self, port: str | None) -> None:
        super().__init__()
        self.title = f"the board on {port or 'USB'}"
        self.watch = Watch(port, _INTERVAL_S)

    def run(self) -> None:
        try:
            for snapshot in self.watch.snapshots():
                if "lost" not in snapshot:
                    self._take(snapshot)
                self.now = snapshot
        except UserError as error:
            self.now = {"lost": str(error)}
            raise

    def act(self, action: str, **arguments: Any) -> None:
        self.watch.command("inputs" if action == "set" else action, **arguments)

    def stop(self) -> None:
        self.watch.is_over = True

    def _take(self, snapshot: Snapshot) -> None:
        about_main_py = IN_CONTROL if snapshot.get("watched") else LISTENING
        self.note = " Also, ".join([about_main_py, *self.watch.version_warnings])
        if answer := snapshot.get("answer"):
            for key in answer["keys"] or [answer["to"]]:
                self.refusals[key] = answer["refusal"] or ""
        if "readings" not in snapshot:
            return
        rows = self.history.rows
        if rows and rows[-1]["readings"].keys() != snapshot["readings"].keys():  # another part
            rows.clear()
        for event in snapshot["events"]:
            t = snapshot["t"] - (snapshot["uptime_us"] - event["time_us"]) / 1e6
            self.history.events.append(Event(t, event["text"], _scope(event)))
            if t >= 0:
                self.history.add(t, event["co"], event["do"], snapshot["readings"] | event["readings"])
        self.history.add(snapshot["t"], snapshot["co"], snapshot["do"], snapshot["readings"])


def _scope(event: dict[str, Any]) -> list[tuple[float, float]]:
    """The last sample is about one tick after the cut."""
    samples = event.get("samples", [])
    step_ms = event.get("sample_us", 0) / 1000
    return [
        (round((place + 1 - len(samples)) * step_ms + TICK_US / 1000, 3), 1000 * volts)
        for place, volts in enumerate(samples)
    ]
