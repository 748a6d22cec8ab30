"""All that `replay` finds in one recording: the timeline, the margins, and what to be wary of."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from cellwarden.board import Board
from cellwarden.settings import Settings
from cellwarden_tools import runtimes
from cellwarden_tools.datasheets import corners, limits
from cellwarden_tools.errors import UserError
from cellwarden_tools.playback import margins
from cellwarden_tools.playback.feed import Feed
from cellwarden_tools.playback.replay import replay
from cellwarden_tools.recordings.recording import Recording


@dataclass(frozen=True)
class Request:
    """The times are in microseconds from a recording's first row."""

    shunt: float | None
    fets: float | None
    corner: str
    ambient: float
    on: str
    board: Board | None
    first: int
    last: int | None


class Outcome:
    """`timeline` counts from the start of the replay, and `entries` from the recording's first row."""

    def __init__(
        self, recording: Recording, settings: Settings, request: Request, progress: Callable[[float], None]
    ) -> None:
        first, last, end = request.first, request.last, round(recording.duration * 1e6)
        if not 0 <= first <= end or (last is not None and last <= first):
            raise UserError(f"--from and --to must lie in order between 0 and the file's end, {recording.duration:g} s")
        self.end = end = end if last is None else min(end, last)
        runtimes.refuse_a_long_emulation(request.on, (end - first) / 1e6, "choose a few seconds with --from and --to")
        at_corner = corners.at_corner(settings, request.corner, request.ambient)
        self.feed = feed = Feed(recording, at_corner, request.shunt, request.fets)
        self.timeline = replay(feed, request.on, first, end, request.board, progress).timeline
        self.entries = [replace(entry, t=round(entry.t + first / 1e6, 6)) for entry in self.timeline]
        self.margins = margins.margins(feed, first, end)
        self.warnings = settings.warnings + recording.warnings + margins.cautions(feed, self.timeline)
        self.warnings += limits.cautions(settings, request.ambient)
        self.warnings += corners.cautions(feed.settings, request.corner, request.ambient, request.on == "rp2040")


def for_its_cells(settings: Settings, recording: Recording) -> Settings:
    count, (fewest, most) = len(recording.cells), settings.cell_range
    if recording.pack_cells and fewest <= recording.pack_cells <= most:
        count = recording.pack_cells
    if count == 1 and not (recording.pin_trace and fewest == 1):
        return settings
    if not fewest <= count <= most:
        raise UserError(
            f"{recording.path} has {count} cells, which the {settings.part} cannot take: `select` lists parts that can"
        )
    return settings.changed(cells=count)
