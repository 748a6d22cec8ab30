"""What the REPL's functions return: data that also reads well when it is printed.

Most of it is made in steps: by a generator that yields every few milliseconds, so that a callback can stop there.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any, TypeVar

    Result = TypeVar("Result")
    Steps = Generator[None, None, Result]


def finish(steps: "Steps[Result]") -> "Result":
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]


class Report(dict):  # type: ignore[type-arg]
    """A dict that prints as prose, and whose keys are also attributes."""

    def __init__(self, text: str, data: "dict[str, Any]") -> None:
        super().__init__(data)
        self.text, self.data = text, data

    def __getattr__(self, key: str) -> "Any":
        if key not in self.data:
            raise AttributeError(key)
        return self.data[key]

    def __repr__(self) -> str:
        return self.text

    __str__ = __repr__


class Reports(list):  # type: ignore[type-arg]
    """A list of reports that prints one per line."""

    def __init__(self, reports: "list[Report]") -> None:
        super().__init__(reports)
        self.data = [report.data for report in reports]

    def __repr__(self) -> str:
        return "\n".join([report.text for report in self])

    __str__ = __repr__
