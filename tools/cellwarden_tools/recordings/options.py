"""What a user can say about a file, to settle what it leaves open."""

import re
from dataclasses import dataclass, field

from cellwarden_tools.errors import UserError

ROLES = ("time", "current", "state", "temp", "vini", "vm", "vmp", "th_ratio", "ctlc", "ctld", "psi", "ctl")


@dataclass(frozen=True)
class Options:
    """`columns` maps a role to `NAME[:UNIT][*SCALE]`, where NAME is a header, `#3` or `none`."""

    columns: dict[str, str] = field(default_factory=dict)
    positive: str | None = None  # what a positive current means: "charge" or "discharge"
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    cells: int | None = None  # keep this many cell columns, even if the last always read 0

    def __post_init__(self) -> None:
        for role in self.columns:
            if role not in ROLES and not re.fullmatch(r"cell([1-9]|1[0-6])", role):
                raise UserError(f"--column {role}: give one of cell1 to cell16, {', '.join(ROLES)}")
        if self.positive not in (None, "charge", "discharge"):
            raise UserError("--positive: give charge or discharge")
        if self.decimal not in (None, ".", ","):
            raise UserError("--decimal: give . or ,")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise UserError("--separator: give one character, tab or space")
