"""A runtime in RAM for the tick's viper code, so that it runs while the flash is being written.

Viper code reaches MicroPython only through one table of functions, which lies in flash. The tick needs five of them:
enough for one viper function to call another. `link` gives it a table with a few instructions in place of each. Those
check nothing and cannot raise, so the build refuses a tick that needs more: see `toolchain/ram_check.py`.

The table's order, and the offsets below, are part of format 6.3 of `.mpy` files.
"""

# mypy: disable-error-code="name-defined, no-untyped-def, call-overload"
# ruff: noqa: F821, ANN202

import sys
from array import array

import micropython
from machine import mem32
from micropython import const
from uctypes import addressof

from cellwarden import table_layout
from cellwarden.ports.rp2 import port_layout

_CODE_IN_ASSEMBLY = const(8)  # bytes into an object
_CONSTANTS_IN_MODULE = const(12)
_ITEMS_IN_ARRAY = const(12)
_NAME_SHIFT = const(3)  # from a name's object to its number
_PUSH_BYTES = const(2)  # an assembly function begins with a push, which these five do without
_PUSH_WITH_RETURN_ADDRESS = const(0xB5)  # that instruction's high byte
_THUMB = const(1)  # in an address of code
_NAMES_IN_TABLE = const(112)  # bytes. From here on, the table holds a name's number and its function, in turn


@micropython.asm_thumb
def _from_object():
    lsr(r1, r0, 1)
    bcc(an_array)
    asr(r0, r0, 1)  # a small integer is shifted up by one bit, with the lowest bit set
    bx(lr)
    label(an_array)
    ldr(r0, [r0, _ITEMS_IN_ARRAY])
    bx(lr)


@micropython.asm_thumb
def _to_object():
    lsl(r0, r0, 1)
    add(r0, 1)
    bx(lr)


@micropython.asm_thumb
def _swap_globals():
    mov(r0, 0)  # they are unchanged, so the caller does not prepare for an exception either
    bx(lr)


@micropython.asm_thumb
def _load_global():
    mov(r1, r7)  # viper keeps the table there
    label(next_name)
    ldr(r2, [r1, _NAMES_IN_TABLE])
    add(r1, 8)
    cmp(r2, r0)
    bne(next_name)
    sub(r1, 4)
    ldr(r0, [r1, _NAMES_IN_TABLE])
    bx(lr)


@micropython.asm_thumb
def _call():
    mov(r3, r2)  # a viper function takes its own object, the counts of arguments and of keywords, and the arguments
    ldr(r2, [r0, port_layout.CODE_IN_FUNCTION])
    add(r2, _THUMB)
    mov(r12, r2)
    mov(r2, 0)
    bx(r12)


def code_of(assembly: object) -> int:
    code: int = mem32[id(assembly) + _CODE_IN_ASSEMBLY] & ~_THUMB
    if mem32[code] >> 8 & 0xFF != _PUSH_WITH_RETURN_ADDRESS:
        raise ValueError("this MicroPython lays its functions out in another way: use 1.26 to 1.28")
    return code | _THUMB


def link(example: object) -> "array[int]":
    """Give the viper functions of the tick's modules the table, which is also the result. `example` is one of them.

    Other code can still call them, with small integers and arrays.
    """
    entries = [id(None)] * (_NAMES_IN_TABLE // table_layout.WORD_BYTES)  # viper takes None from the first
    for place, given in zip(port_layout.RUNTIME, (_from_object, _to_object, _swap_globals, _load_global, _call)):
        entries[place] = code_of(given) + _PUSH_BYTES
    viper, modules = type(example), [sys.modules[name] for name in port_layout.TICK_MODULES if name in sys.modules]
    for module in modules:
        for name, value in module.__dict__.items():
            if type(value) is viper:
                entries += id(name) >> _NAME_SHIFT, id(value)
    table = array("I", entries)
    for module in modules:
        constant = mem32[id(module) + _CONSTANTS_IN_MODULE]
        while mem32[mem32[constant]] != id(None):  # any other constant begins with its type
            constant += table_layout.WORD_BYTES
        mem32[constant] = addressof(table)
    return table
