"""Pick the lines of `cellwarden.report()` out of whatever else a board prints."""

import json
from typing import Any

OPENING = b'{"cellwarden": 1, '
_LONGEST_LINE = 200_000


class ReportLines:
    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, printed: bytes) -> list[dict[str, Any]]:
        """The reports that these bytes complete. One that other text has broken into is passed over."""
        *lines, rest = (self._unfinished + printed).split(b"\n")
        self._unfinished = rest[-_LONGEST_LINE:]
        reports = []
        for line in lines:
            if (start := line.rfind(OPENING)) >= 0:
                try:
                    reports.append(json.loads(line[start:]))
                except ValueError:
                    continue
        return reports
