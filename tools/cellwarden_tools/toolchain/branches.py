"""Shorten the branches in the viper code of an RP2040's `.mpy` file, which takes a quarter off the tick's heap.

For ARMv6-M, MicroPython does not know how far a forward branch goes. It pads each one to 10 bytes or more, and first
turns a comparison into 0 or 1. This writes each branch in its shortest form. No other instruction changes.
"""

import struct
from collections import Counter
from dataclasses import dataclass
from functools import cache
from io import BytesIO

_TUPLE, _STRING, _BYTES = 10, 5, 6  # kinds of constant in format 6. Those below these have no content
_BYTECODE, _VIPER, _ASSEMBLY = 0, 2, 3
_NOP, _ADD_R1_TO_PC, _SKIP_A_WORD, _COMPARE_R0_WITH_0 = 0xBF00, 0x448F, 0xE001, 0x2800
_LOAD_NEXT_WORD, _SET_R0_TO_0, _SET_R0_TO_1 = 0x4800, 0x2000, 0x2001
_ALWAYS, _IF_ZERO, _IF_NONZERO = 14, 0, 1  # conditions. The lowest bit turns one into its opposite


@dataclass(eq=False)
class _Step:
    """A branch has a target. Any other step has its halfwords: one, or four that load a constant."""

    halfwords: tuple[int, ...] = ()
    condition: int = _ALWAYS
    target: "_Step | None" = None


@cache
def shortened(mpy: bytes) -> bytes:
    source, written = BytesIO(mpy), bytearray()

    def number() -> int:
        value = 0
        while (byte := source.read(1)[0]) & 128:
            value = (value | byte & 127) << 7
        return value | byte

    def skip_constant() -> None:
        kind = source.read(1)[0]
        size = number() if kind >= _STRING else 0
        for _ in range(size if kind == _TUPLE else 0):
            skip_constant()
        source.read(0 if kind == _TUPLE else size + (kind in (_STRING, _BYTES)))

    def copy_function() -> None:
        head = number()
        code, kind = source.read(head >> 3), head & 3
        code = _encode(_fold(_decode(code))) if kind == _VIPER else code
        new_head, began = len(code) << 3 | head & 7, source.tell()
        written.extend(new_head >> shift & 127 | 128 for shift in (21, 14, 7) if new_head >> shift)
        written.extend(bytes([new_head & 127]) + code)
        for _ in range({_BYTECODE: 0, _ASSEMBLY: 3}.get(kind, 1)):
            number()
        children = number() if head & 4 else 0
        written.extend(mpy[began : source.tell()])
        for _ in range(children):
            copy_function()

    source.read(4)
    names, constants = number(), number()
    for _ in range(names):
        size = number()
        source.read(0 if size & 1 else size // 2 + 1)
    for _ in range(constants):
        skip_constant()
    written.extend(mpy[: source.tell()])
    copy_function()
    return bytes(written)


def _signed(value: int, bits: int) -> int:
    return (value & (1 << bits) - 1 ^ 1 << bits - 1) - (1 << bits - 1)


def _decode(code: bytes) -> list[_Step]:
    """Places count halfwords. Raises ValueError for any other use of the program counter."""
    halfwords = struct.unpack(f"<{len(code) // 2}H", code)
    at_place: dict[int, _Step] = {}
    targets, place, step = {}, 0, _Step()
    while place < len(halfwords):
        at_place[place], first, size = step, halfwords[place], 1
        if first & 0xF8FF == _LOAD_NEXT_WORD and halfwords[place + 1] == _SKIP_A_WORD:
            step.halfwords, size = halfwords[place : place + 4], 4
        elif first & 0xF8FF == _LOAD_NEXT_WORD and halfwords[place + 1] == _ADD_R1_TO_PC:
            targets[step], size = place + 3 + _signed(halfwords[place + 2] | halfwords[place + 3] << 16, 32) // 2, 4
        elif first >> 11 == 0b11100:
            targets[step] = place + 2 + _signed(first, 11)
        elif first >> 12 == 0b1101:
            step.condition, targets[step] = first >> 8 & 15, place + 2 + _signed(first, 8)
        elif first >= 0xE800 or first >> 11 in (0b01001, 0b10100) or (first >> 10 == 0b010001 and _names_pc(first)):
            raise ValueError(f"viper has written an instruction that cannot be moved: {first:#06x}")
        else:
            step.halfwords = (first,)
        place += size
        step = step if first == _NOP else _Step()
    for step, place in targets.items():
        step.halfwords, step.target = (), at_place[place]
    return list(dict.fromkeys(at_place.values()))


def _names_pc(instruction: int) -> bool:
    return instruction >> 3 & 15 == 15 or instruction & 0x87 == 0x87


def _fold(steps: list[_Step]) -> list[_Step]:
    """Make one branch of each that only jumps over another, and then of each that tests a comparison's 0 or 1."""
    arrivals = Counter(step.target for step in steps)
    for at in reversed(range(len(steps) - 2)):
        first, second, after = steps[at : at + 3]
        if first.target is after and second.target and second.condition == _ALWAYS and not arrivals[second]:
            first.condition, first.target = first.condition ^ 1, second.target
            arrivals[after] -= 1
            del steps[at + 1]
    for at in reversed(range(len(steps) - 5)):
        first, zero, skip, one, test, last = (steps[at : at + 6] + [_Step()] * 5)[:6]
        if (
            zero.halfwords + one.halfwords + test.halfwords == (_SET_R0_TO_0, _SET_R0_TO_1, _COMPARE_R0_WITH_0)
            and (first.target, skip.target, skip.condition) == (one, test, _ALWAYS)
            and [arrivals[each] for each in (zero, skip, one, test, last)] == [0, 0, 1, 1, 0]
            and last.condition in (_IF_ZERO, _IF_NONZERO)
        ):  # viper has no more use for r0, or it would have stored that before the test
            first.condition, first.target = first.condition ^ (last.condition == _IF_ZERO), last.target
            del steps[at + 1 : at + 6]
    return steps


def _encode(steps: list[_Step]) -> bytes:
    """Each branch begins as short as can be, and grows until it reaches."""
    sizes, places = dict.fromkeys(steps, 1), dict.fromkeys(steps, 0)
    while True:
        before, halfwords = dict(places), list[int]()
        for step in steps:
            places[step] = len(halfwords)
            if step.target:
                branch = _branch(step.condition, before[step.target] - before[step] - 2, sizes[step])
                sizes[step] = len(branch)
                halfwords += branch
            else:
                is_misaligned = len(step.halfwords) > 1 and len(halfwords) % 2
                halfwords += (_NOP, *step.halfwords) if is_misaligned else step.halfwords
        if places == before:
            return struct.pack(f"<{len(halfwords)}H", *halfwords)


def _branch(condition: int, distance: int, least_size: int) -> list[int]:
    if condition != _ALWAYS:
        if -128 <= distance < 128 and least_size == 1:
            return [0xD000 | condition << 8 | distance & 0xFF]
        jump = _branch(_ALWAYS, distance - 1, max(least_size - 1, 1))
        return [0xD000 | (condition ^ 1) << 8 | len(jump) - 1, *jump]
    if -1024 <= distance < 1024 and least_size == 1:
        return [0xE000 | distance & 0x7FF]
    return [0xF000 | distance >> 11 & 0x7FF, 0xF800 | distance & 0x7FF]  # `bl`: the function has saved its own `lr`
