"""`make mip`: write the compiled packages that `mip` installs, a folder for each port."""

import json
import shutil
import sys
from pathlib import Path

from cellwarden import __version__, chips
from cellwarden_tools.toolchain import firmware

# `mip` writes the files in their order. Each start loads these two, and refuses them if they are of different builds.
# So an update that was cut short leaves the gates off.
_FIRST, _LAST = "cellwarden/__init__.mpy", "cellwarden/supervisor.mpy"


def write(folder: Path, port: str, other_port: str) -> None:
    files = firmware.compiled(chips.usual(port).architecture, lambda name: not firmware.is_only_for(other_port, name))
    shutil.rmtree(folder / port / "cellwarden", ignore_errors=True)
    for name, content in files.items():
        (folder / port / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / port / name).write_bytes(content)
    names = sorted(files, key=lambda name: (name != _FIRST, name == _LAST))
    package = {"version": __version__, "urls": [[name, name] for name in names]}
    (folder / port / "package.json").write_text(json.dumps(package, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    write(Path(sys.argv[1]), "rp2", "esp32")
    write(Path(sys.argv[1]), "esp32", "rp2")
