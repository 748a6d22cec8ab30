"""The settings file: part, overrides and calibration, with a format version and a checksum."""

import json
import os
from binascii import crc32

from cellwarden.board import whole_characters

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FORMAT = 1
GAIN_LIMITS = (0.9, 1.1)
_HEAD = '{"format": %d, "crc32": "%08x", "settings": '
_TAIL = "}\n"


def encode(stored: "dict[str, Any]") -> bytes:
    """The file's bytes. `stored` has board, part, cells, overrides and calibration, and may have amperes."""
    body = json.dumps(stored)
    return (_HEAD % (FORMAT, crc32(body.encode())) + body + _TAIL).encode()


def decode(data: bytes) -> "dict[str, Any]":
    """What `encode` was given. Raises ValueError if the file is damaged or from a later release."""
    if not data:
        raise ValueError("the settings file is missing or empty")
    try:
        whole = json.loads(data)
        version, stored = whole["format"], whole["settings"]
    except (ValueError, KeyError, TypeError, RuntimeError):
        raise ValueError("the settings file is damaged: it cannot be read")
    if version != FORMAT:
        raise ValueError("the settings file has format %r, and this release reads %d" % (version, FORMAT))
    body = data[len(_HEAD % (FORMAT, 0)) : -len(_TAIL)]
    if data != (_HEAD % (FORMAT, crc32(body))).encode() + body + _TAIL.encode():
        raise ValueError("the settings file is damaged: its checksum is wrong")
    shapes = (("board", str), ("part", str), ("overrides", dict), ("calibration", dict))
    for key, shape in shapes:
        if not isinstance(stored, dict) or not isinstance(stored.get(key), shape):
            raise ValueError("the settings file is damaged: it has no %s" % key)
    stored["board"] = whole_characters(stored["board"])
    for key, value in stored["overrides"].items():
        stored["overrides"][key] = whole_characters(value) if isinstance(value, str) else value
    return stored  # type: ignore[no-any-return]


def given(stored: "dict[str, Any]") -> "dict[str, Any]":
    """The overrides, with those that were given in amperes as amperes again, so that they follow the shunt."""
    return dict(stored["overrides"], **stored.get("amperes", {}))


def replace(path: str, *pieces: "Any") -> None:
    """Write a file so that a power cut leaves all of the old content or all of the new."""
    unfinished = path + ".new"
    try:
        with open(unfinished, "wb") as file:
            for piece in pieces:
                file.write(piece)
        os.rename(unfinished, path)
    except Exception:
        discard(unfinished)
        raise


def discard(path: str) -> None:
    """Remove a file, if there is one and that can be done."""
    try:
        os.remove(path)
    except OSError:
        pass


def save(path: str, stored: "dict[str, Any]") -> None:
    """Replace the settings file. One that cannot be decoded is kept beside it, as `.bad`."""
    try:
        with open(path, "rb") as file:
            old = file.read()
        decode(old)
    except ValueError:
        replace(path + ".bad", old)
    except OSError:
        pass  # there was none
    replace(path, encode(stored))


def check_calibration(calibration: "Any", channels: "dict[str, Any]") -> None:
    """Each entry is [gain, offset]: true = gain * nominal + offset. Refuses an implausible one."""
    if not isinstance(calibration, dict):
        raise ValueError("calibration: expected {channel: [gain, offset]}")
    for name, pair in calibration.items():
        if name not in channels or name.startswith(("check", "rail")):
            raise ValueError("calibration: this board has no channel %s to calibrate" % name)
        if not isinstance(pair, (list, tuple)) or [type(number) in (int, float) for number in pair] != [True] * 2:
            raise ValueError("calibration: %s needs [gain, offset]" % name)
        largest = 100 * channels[name]["volts_per_count"]
        if not (GAIN_LIMITS[0] <= pair[0] <= GAIN_LIMITS[1] and abs(pair[1]) <= largest):
            raise ValueError(
                "calibration: %s has gain %.4f and offset %.4f V; plausible are %g to %g, and up to %.3f V"
                % ((name, pair[0], pair[1]) + GAIN_LIMITS + (largest,))
            )
