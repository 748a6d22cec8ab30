"""The words of this port in the sensing array, and the registers that the RP2040 and the RP2350 have in common.

What differs between the two is in `chips.py`, and reaches the tick through the port's words. So do all addresses,
since one that is written out in viper is a big integer, which is slow.
"""

# The port's words. Those that every tick uses come first, since viper reaches the first 32 more quickly.
PORT_SENSING_ADDRESS = 0
PORT_ADC_ADDRESS = 1
PORT_SIO_ADDRESS = 2
PORT_CLOCK_ADDRESS = 3
PORT_WATCHDOG_ADDRESS = 4
PORT_DEAD_MAN_ADDRESS = 5  # of its state machine's registers
PORT_SAMPLES_ADDRESS = 6  # of this tick's five samples of the current, in the history
PORT_WATCHDOG_COUNTS = 7  # what feeds the watchdog. 0 once other code does that
PORT_DEAD_MAN_REWIND = 8  # the instruction that sends the dead-man back to its loop
PORT_ADC_POLLS = 9  # how often a tick may find the ADC busy, before it takes it for dead
PORT_ADC_SELECT_CURRENT = 10  # the SLOT_ADC_SELECT of the channel that senses current
PORT_SIO_TOGGLE_WORD = 11
PORT_RUN_BEGAN_US = 12  # when the ADC's last free run began
PORT_GATES_OFF = 13  # CO_OFF and DO_OFF, as the pads now have them
PORT_GATES_JUST_ON = 14  # the gates that came on in the last tick, at PORT_GATES_ON_AT_US
PORT_INPUT_LINES = 15
PORT_OUTPUT_LINES = 16  # the plain outputs
PORT_INVERTED_LINES = 17  # those that are low when asserted
PORT_UNCHECKED_TICKS = 18  # since the pins were read back
PORT_BUFFERED_SAMPLES = 19  # how many of this tick's samples came from the FIFO
PORT_TROUGH = 20  # the weakest current that `_watch_for_trough` saw, turned over if it charges
PORT_IN_A_SHORT = 21  # 1 while a short has been unbroken since PORT_SHORT_BEGAN_US
PORT_SHORT_BEGAN_US = 22
PORT_UNJUDGED_SHORT = 23  # 0, or the reading of a short that is cut but not yet judged by the engine
PORT_WAIT_LIMIT_US = 24  # how far into a tick a short's delay may end, and still be waited for
PORT_SENSES_ON_VM = 25  # 1 if the part senses its current on VM
PORT_LAST_CELL_BIT = 26  # for a shift register of bypasses; 0 without one
PORT_SHIFTED_BYPASS = 27  # what that register holds; -1 has it filled anew
# The words that only some ticks use.
PORT_DO_PAD_ADDRESS = 28  # of the GPIO's control register
PORT_DO_PAD_ON = 29  # the value that hands the pin to the dead-man, which normally holds it on
PORT_DO_PAD_OFF = 30  # the value that forces the pin to its FET's off level
PORT_DO_PAD_NOW = 31  # one of those two
PORT_CO_PAD_ADDRESS = 32
PORT_CO_PAD_ON = 33
PORT_CO_PAD_OFF = 34
PORT_CO_PAD_NOW = 35
PORT_GATES_ON_AT_US = 36
PORT_GATE_LINES = 37
PORT_FIRST_PAD_ADDRESS = 38  # of GPIO 0's control register
PORT_PLAIN_PAD_LINES = 39  # the GPIOs that the SIO must drive, without an override
PORT_SIO_SET_WORD = 40
PORT_SIO_CLEAR_WORD = 41
PORT_SIO_ENABLED_WORD = 42
PORT_SIO_ENABLE_WORD = 43
PORT_SHIFT_DATA_LINE = 44
PORT_SHIFT_CLOCK_LINE = 45
PORT_SHIFT_LATCH_LINE = 46
PORT_PIO_ADDRESS = 47
PORT_PROGRAM_ADDRESS = 48  # of the dead-man's first instruction
PORT_DEAD_MAN_DIVIDER = 49  # what this register of the dead-man must read, and the next three
PORT_DEAD_MAN_EXECUTION = 50
PORT_DEAD_MAN_INSTRUCTION = 51
PORT_DEAD_MAN_PINS = 52
PORT_OUTPUTS_REFRESHED = 53  # 1 from `refresh_outputs` until the pins have been read back
PORT_KEPT_ADDRESS = 54  # of the words that `kept_trips.pack` keeps up to date
PORT_SPARE_OUTPUTS = 55  # their number
PORT_PERIOD_ADDRESS = 56  # of the word that holds the time to the next tick, in microseconds
PORT_CHANCE = 57  # chooses the drift of that period
PORT_READING_IS_WANTED = 58  # 1 once other code has made one of the next words negative
PORT_READINGS = 59  # one for each input of the ADC
ADC_INPUTS = 5  # four pins, and the thermometer
PORT_SIZE = PORT_READINGS + ADC_INPUTS

# A spare output. These records follow the port's words.
SPARE_OUTPUT = 0  # its bit in the engine's outputs. 0 ends the list
SPARE_PAD_ADDRESS = 1
SPARE_PAD_ON = 2
SPARE_PAD_OFF = 3
SPARE_LINE = 4
SPARE_SIZE = 5

# The modules that hold the tick's code, as a board has them; and the places of MicroPython's functions that it may use.
TICK_MODULES = (
    "cellwarden.engine_core",
    "cellwarden.ports.kept_trips",
    "cellwarden.ports.rp2.tick",
    "cellwarden.ports.rp2.spare_outputs",
    "cellwarden.ports.rp2.port",
    "cellwarden.ports.rp2.bare",
)
RUNTIME = (3, 4, 5, 7, 27)
CODE_IN_FUNCTION = 12  # bytes into a viper function's object

FENCE_BYTES = 1600  # at the top of the heap. The longest overrun that was seen is 1,032. Its lowest 140 hold the causes

# Added to a register's address, these give an address at which a write sets, or clears, the bits that are written.
SET_BITS_ALIAS = 0x2000
CLEAR_BITS_ALIAS = 0x3000

# The clock: the timer's low word.
CLOCK_US = 0  # counts microseconds

# The ADC's registers, by word, and their bits. The makers' names follow.
ADC_CONTROL = 0  # CS
ADC_RESULT = 1
ADC_FIFO_CONTROL = 2  # FCS
ADC_FIFO = 3  # a read takes the oldest sample out
ADC_DIVIDER = 4  # DIV, which paces a free run. A write restarts it
ENABLE_ADC = 1  # EN
POWER_THERMOMETER = 1 << 1  # TS_EN
START_ONCE = 1 << 2
START_FREE_RUN = 1 << 3  # START_MANY
READY = 1 << 8  # no conversion is under way
INPUT_SHIFT = 12  # AINSEL
INPUT_BITS = 15 << INPUT_SHIFT
FIFO_OFF = 0  # it keeps what it holds, and takes no more
FIFO_ON = 1
FIFO_LEVEL_SHIFT = 16
FIFO_LEVEL_MASK = 15
ADC_CLOCK_MHZ = 48
DIVIDER_SHIFT = 8  # below this lies the divider's fraction

# The SIO's registers that both chips have in the same place.
SIO_INPUTS = 1  # GPIO_IN
SIO_OUTPUTS = 4  # GPIO_OUT

# A GPIO's registers in IO_BANK0. This code calls the control register its pad.
GPIO_BYTES = 8  # a status register, then the control register
PAD_CONTROL = 0
PADS_APART = 2  # words
DRIVEN_BY_SIO = 5  # FUNCSEL
DRIVEN_BY_PIO1 = 7
FOLLOW, INVERT, FORCE_LOW, FORCE_HIGH = 0, 1, 2, 3  # an override
STATUS_LEVEL_SHIFT = 9  # OUTTOPAD
STATUS_DRIVEN_SHIFT = 13  # OETOPAD
ISOLATED = 1 << 8  # ISO, in an RP2350's PADS_BANK0

# The watchdog's registers.
WATCHDOG_CONTROL = 0
WATCHDOG_LOAD = 1
WATCHDOG_REASON = 2
WATCHDOG_SCRATCH = 3  # the first of those that outlive its reset
WATCHDOG_MARK = 7  # scratch register 4
ENABLE_WATCHDOG = 1 << 30
TIMED_OUT = 1  # in its reason
STARTED_BY_WDT = 0x6AB73121  # the boot ROM and `machine.reset()` use the watchdog too, but leave another mark
TIMEOUT_MS = 2000

# PIO1's registers, and those of its last state machine, which is the dead-man.
PIO_CONTROL = 0
PIO_OUTPUTS = 15  # DBG_PADOUT
PIO_PROGRAM = 18  # INSTR_MEM0
PIO_DEAD_MAN = 68  # SM3_CLKDIV
RUN_DEAD_MAN = 1 << 3  # its bit in PIO_CONTROL
DEAD_MAN_DIVIDER = 0  # CLKDIV
DEAD_MAN_EXECUTION = 1  # EXECCTRL
DEAD_MAN_INSTRUCTION = 4  # a write runs that instruction at once; a read gives the one that it is at
DEAD_MAN_PINS = 5  # PINCTRL

# The dead-man's program has CO as its `mov` pin, DO as its side-set pin, and the spare outputs as its `set` pins:
#           mov pins, null  side 0
#           set pins, 0      (only on a board with spare outputs)
#     loop: jmp x-- loop
# It drops the gates 13 to 14 steps after the last feed. Feeding it again does not raise them: only RAISE_GATES does.
PROGRAM_DROP_GATES = 0
PROGRAM_DROP_SPARES = 1
DROP_GATES = 0xB003  # mov pins, null  side 0
DROP_SPARES = 0xE000  # set pins, 0
COUNT_DOWN = 0x0040  # jmp x--, without its address
FEED = 0xE02C  # set x, 12
RAISE_GATES = 0xB80B  # mov pins, ~null  side 1
RAISE_SPARES = 0xE01F  # set pins, 31
STEP_US = 35
LONGEST_PAUSE_US = 450  # from the end of a tick. A longer one is a stall, gates dropped or not
MOST_DRIFT_US = 12  # of a tick's period, either way
