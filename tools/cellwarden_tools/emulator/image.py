"""Find or download the stock MicroPython image that the emulator boots."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

from cellwarden_tools.errors import UserError

URL = "https://micropython.org/resources/firmware/RPI_PICO-20260406-v1.28.0.uf2"
_BLOCK = 512
_MAGIC = b"UF2\nWQ]\x9e"
_RP2040_FAMILY = (0xE48BFF56).to_bytes(4, "little")


def cache_path() -> Path:
    return Path.home() / ".cache" / "cellwarden" / "micropython-rp2040.uf2"


def is_rp2040_image(data: bytes) -> bool:
    """Whether `data` is a whole UF2 file for the RP2040."""
    blocks = int.from_bytes(data[24:28], "little")
    return data[:8] == _MAGIC and data[28:32] == _RP2040_FAMILY and len(data) == blocks * _BLOCK


def find_image() -> Path:
    """The image's path. Raises UserError if it or the emulator is missing."""
    if not (find_spec("rp2040py") and find_spec("littlefs")):
        raise UserError('the RP2040 emulator is not installed: pip install "cellwarden[emulator]"')
    path = Path(os.environ.get("CELLWARDEN_UF2") or cache_path())
    if not path.is_file():
        raise UserError(
            f"no MicroPython image at {path}: run `make image`, or set CELLWARDEN_UF2 to an RP2040 "
            "build of MicroPython 1.26 or later from micropython.org"
        )
    if not is_rp2040_image(path.read_bytes()):
        raise UserError(f"{path} is not a whole UF2 image for the RP2040: replace it (`make image`)")
    return path


def download(url: str, destination: Path) -> None:
    """Save the image at `url`. A failed download leaves an existing image as it was."""
    from http.client import HTTPException
    from urllib.request import urlopen

    try:
        with urlopen(url, timeout=60) as response:
            data = response.read()
    except (OSError, HTTPException, ValueError) as error:
        raise UserError(f"cannot download {url} ({error}): save it by hand as {destination}") from None
    if not is_rp2040_image(data):
        raise UserError(f"{url} did not give a whole RP2040 image: save one by hand as {destination}")
    destination.parent.mkdir(parents=True, exist_ok=True)
    partial = destination.with_suffix(".partial")
    partial.write_bytes(data)
    partial.replace(destination)


def main(arguments: list[str]) -> int:
    """`make image`: download the image, from the address given or the official one."""
    try:
        download(arguments[0] if arguments else URL, cache_path())
    except UserError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print(f"saved {cache_path()}")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
