"""The part of the tick that only a user's own family with spare outputs needs. No other part pays heap for it."""

import sys

from cellwarden import table_layout
from cellwarden.board import layout
from cellwarden.ports.rp2 import port_layout

if sys.implementation.name != "micropython":
    from cellwarden.cpython import micropython, ptr32, uint


@micropython.viper
def follow(port: ptr32) -> int:
    """Set the spare outputs' pads as the engine wants them. Gives the lines whose pads it had to change."""
    sensing = ptr32(port[port_layout.PORT_SENSING_ADDRESS])
    table = ptr32(sensing[layout.SENSING_TABLE_ADDRESS])
    asserted = table[table_layout.OUTPUTS] if sensing[layout.SENSING_PHASE] == layout.PHASE_PROTECTING else 0
    changed = 0
    spare = ptr32(uint(port) + port_layout.PORT_SIZE * table_layout.WORD_BYTES)
    while spare[port_layout.SPARE_OUTPUT]:
        pad = ptr32(spare[port_layout.SPARE_PAD_ADDRESS])
        wanted = (
            spare[port_layout.SPARE_PAD_ON]
            if asserted & spare[port_layout.SPARE_OUTPUT]
            else spare[port_layout.SPARE_PAD_OFF]
        )
        if pad[port_layout.PAD_CONTROL] != wanted:
            pad[port_layout.PAD_CONTROL] = wanted
            changed |= spare[port_layout.SPARE_LINE]
        spare = ptr32(uint(spare) + port_layout.SPARE_SIZE * table_layout.WORD_BYTES)
    return int(changed)
