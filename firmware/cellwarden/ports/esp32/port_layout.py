"""The words that the ESP32's tick runs on, which `words.py` fills in, and the registers that it uses.

They are an array of their own, which holds in this order: the port's words, a filter for each slot, the outputs
and the inputs.
"""

PORT_SENSING_ADDRESS = 0
PORT_ADC_ADDRESS = 1
PORT_GPIO_ADDRESS = 2
PORT_SIXTEENTHS_AT_ZERO = 3  # what a raw reading of 0 stands for, in sixteenths of a count
PORT_SIXTEENTHS_AT_FULL_SCALE = 4  # and what the whole raw range adds to that
PORT_BY_SOFTWARE = 5  # the bits that let software choose the ADC's pad, and start it
PORT_SHORTEST_GAP_US = 6  # a callback that comes sooner is passed over
PORT_DURATION_US = 7  # of the last tick
PORT_UNLOADED_STALL_LIMIT_US = 8  # the stall limit while no current is past a level
PORT_UNCHECKED_US = 9  # since the pins were read back
PORT_UNCOUNTED_US = 10  # that the sum of VINI does not cover yet
PORT_PIN_LEVELS = 11  # as last written: the bits BIT_*, then the lines of the plain outputs
PORT_INVERTED_PINS = 12  # those of them that are low when asserted
PORT_HEARTBEAT_BIT = 13  # BIT_HEARTBEAT, or 0 on a board without one
PORT_OUTPUTS = 14  # where the outputs begin: one for each bit of PORT_PIN_LEVELS, then 0
PORT_INPUTS = 15  # where the inputs begin: one for each digital input, then 0
PORT_VINI_SLOT = 16
PORT_TICKS = 17  # in the second that is under way
PORT_THIS_SECOND = 18
PORT_TICK_HZ = 19  # the ticks of the last whole second
PORT_DEEPEST_STACK = 20  # bytes. With more in use, a tick could not finish, so it is left out
PORT_FEEDS_WATCHDOG = 21  # 0 once other code does that
PORT_FILTERS = 22  # each slot's filter lies at this index plus the slot's own

# A filter.
FILTER_PAD_BIT = 0  # chooses the slot's pad in ADC_MEASURE
FILTER_AVERAGE = 1  # in sixteenths of a count
FILTER_SHIFT = 2  # about 2 ** this many readings are averaged
FILTER_LAST_JUMP = 3  # the change of the last reading, if it was too large for noise; else 0

# An output.
OUTPUT_SET_WORD = 0  # the register that sets its pin, in the GPIO block. 0 ends the list
OUTPUT_BIT = 1  # its bit there; 0 if the board lacks this output
OUTPUT_ROUTE_WORD = 2  # the register that chooses what drives the pin: that bit, or a peripheral
OUTPUT_ROUTE = 3  # what that register held at the start
OUTPUT_SIZE = 4

# A digital input.
DIGITAL_LINE = 0  # 0 ends the list
DIGITAL_WORD = 1  # the register that reads it, in the GPIO block
DIGITAL_BIT = 2
DIGITAL_SIZE = 3

# The first bits of PORT_PIN_LEVELS. DO is the lowest, so that it is written first.
BIT_DO = 1
BIT_CO = 2
BIT_HEARTBEAT = 4
FIRST_PLAIN_PLACE = 3

NEVER_US = 1 << 29  # as the shortest gap, it has every callback passed over
LOADED_STALL_LIMIT_US = 3000  # while a current is past a level
DRIFT_US = 1  # added to each 250 us, so that the ticks drift past the pulses of a load at a round frequency

# The GPIO block's registers, by word. Of each pair, the first is for GPIO 0 to 31, and the second for the rest.
SET_WORDS = (0x08 >> 2, 0x14 >> 2)  # GPIO_OUT_W1TS
READ_WORDS = (0x3C >> 2, 0x40 >> 2)  # GPIO_IN
FIRST_ROUTE_WORD = 0x530 >> 2  # GPIO_FUNC0_OUT_SEL_CFG
# From a register that sets pins, to the others of the same pins.
TO_LEVELS = -1  # GPIO_OUT
TO_CLEAR = 1  # GPIO_OUT_W1TC
TO_ENABLED = 6  # GPIO_ENABLE
TO_ENABLE = 7  # GPIO_ENABLE_W1TS

# ADC1's registers in the SENS block, and their bits.
ADC_STATUS = 0x3C >> 2  # SENS_SAR_SLAVE_ADDR1
ADC_MEASURE = 0x54 >> 2  # SENS_SAR_MEAS_START1
BUSY = 0xFF << 22  # in the status
RAW_BITS = 12
DONE = 1 << 16
START = 1 << 17
START_BY_SOFTWARE = 1 << 18
FIRST_PAD_PLACE = 19
PAD_BY_SOFTWARE = -(1 << 31)  # the highest bit of a signed word
