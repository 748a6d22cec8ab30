"""Describe the installed code in a new release's folder: `python -m released.record FOLDER`, from host_tests."""

import json
import re
import sys
from pathlib import Path

from released import outputs, read, surface


def write(path, value):
    """As JSON, with each innermost list or object of flags on one line."""
    text = json.dumps(value, indent=1)
    text = re.sub(
        r'\[\n[^][{}]*\]|\{\n\s*"(?:takes_value|name)": [^][{}]*\}', lambda m: json.dumps(json.loads(m[0])), text
    )
    path.write_text(text + "\n", encoding="utf-8")


def record(release):
    write(release / "commands.json", surface.commands())
    shapes = {
        section: {line: surface.shape(result) for line, result in getattr(outputs, section)(release, lines).items()}
        for section, lines in read(release / "json_keys.json").items()
    }
    write(release / "json_keys.json", shapes)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
