"""Where everything lies in the engine's table, which `planning/table.py` builds and `engine_core.py` works on.

The table is one array of integers. It holds, in this order:

    header   the words from NOW to STATUS_BITS
    inputs   the fields INPUT_*, of each input from `engine.VINI` to the last cell
    queue    the inputs to compare in the next step
    places   each single bit's place in a word, by its hash: the RP2040 cannot count leading zeros
    header   the words from EVERY to ZERO_VOLT_LATCHES
    terms    TERM_*: an AND of comparators and latches. A condition is an OR of terms
    ladders  RUNG_*: for each input, its comparators in rising order
    banks    BANK_*: a latch of which every cell has its own copy
    latches  LATCH_*: one for each rule, with its conditions, its delays and its timer
    drives   DRIVE_*: which latches assert an output
    clues    CLUE_*: on a board, what may be the cause of each status

A latch has a bit in STATE, which goes by its name and is the same in every family. Every other word that lists latches
has their bits in the order of their records.

No number is negative, since viper's loads do not sign-extend on a 64-bit machine. Times are in microseconds, and the
clock wraps at 2**30.
"""

from cellwarden import engine

FOREVER = 1 << 29  # longer than any delay, and further than any reading
CLOCK_MASK = (1 << 30) - 1
WORD_BYTES = 4

# Header: what changes while running.
NOW = 0  # the engine's clock
WAIT = 1  # no timer needs a look sooner than this
FLAGS = 2  # a bit per comparator
STATE = 3  # a bit per status or helper, at its LATCH_BIT
RUNNING = 4  # the latches whose LATCH_MODE is not MODE_IDLE, so that no step need look at the others
DIRTY = 5  # the latches that the engine has still to judge
PUT_OFF = 6  # the part of DIRTY that the last step left
HASTE = 7  # the latches that skip their delay if it would begin in this step
QUEUED = 8  # the end of the queue
OUTPUTS = 9  # the bits from `engine.CO_OFF` to `engine.BLEED_HIGH`
BALANCE = 10  # a bit per bypassed cell
SET = 11  # the latches that were set when they were last judged
# Header: what the settings fix.
CELLS_END = 12  # the input after the last cell
RATIO = 13  # the share of VDD in `engine.SHARE`, in 32768ths
BANKS = 14  # where the banks begin
LATCHES = 15  # where the latches begin
DRIVES = 16  # where the drives begin
AT_START = 17  # the latches that apply at once on a start
SHORT_TIMER = 18  # the latch that sets once a short circuit's delay has run out
ALL_CELLS = 19  # a bit per cell
CELL_LATCHES = 20  # for each bank a word, with a bit per cell: the next three
OVERCHARGED_CELLS = 20
OVERDISCHARGED_CELLS = 21
BALANCING_CELLS = 22
ALWAYS_QUEUED = 23  # the end of those in the queue that every step compares
STATUS_BITS = 24  # the bits of STATE that are statuses; the rest are helpers

INPUTS = 32  # their number
QUEUE = engine.VINI + 3 * INPUTS
PLACES = QUEUE + INPUTS + 8  # 32 words: the place of a single bit, by its hash
EVERY = PLACES + 32  # all the latches, and BANKS_DIRTY
GATED_TIMERS = EVERY + 1  # the latches whose timers stand still while a board holds the gates off
FUSE_TIMERS = EVERY + 2  # the latches that blow a fuse
# A step that has made more effort than PACE leaves the latches to the next one, which keeps a board's tick short.
# Crossing a level is an effort of 1, and timing the banks one of BANKS_EFFORT.
PACE = EVERY + 3
OWN_KEY = EVERY + 4  # 0, or a hash of a user's own statuses' names with its lowest six bits clear
RESTLESS = EVERY + 5  # the LATCH_BIT of one that set and cleared without end; all is then off for good
LOAD_AWAITED_UNTIL = EVERY + 6  # by the clock: the end of MODE_AWAITING_LOAD and MODE_LOAD_AWAY
BOARD_TRIPS_WAKE = EVERY + 7  # the latches that test one of `engine.BOARD_TRIPS`
STARTS_BYPASSED = EVERY + 8  # a bit of STATE that bypasses each cell above its release level, or 0
FLIPPED = EVERY + 9  # the latches that have set or cleared since a board last looked; and JUDGED_ANEW
CLUES = EVERY + 10  # where the clues begin
HOLDING_LATCH = EVERY + 11  # the one that `off()` sets
ZERO_VOLT_LATCHES = EVERY + 12  # the helpers by which the 0 V rule moves a gate
HEAD_SIZE = EVERY + 13  # where the terms begin

BANKS_DIRTY = 1 << 29  # among the latches, this bit stands for all the banks
JUDGED_ANEW = BANKS_DIRTY  # every HASTE has this bit, so in FLIPPED it tells that delays were skipped
BANKS_EFFORT = 7
CELL_LATCH_CHANGED = 2  # in what a step returns: a cell's own latch is among those that changed
DE_BRUIJN = 0x077CB531  # a single bit's hash is (bit * DE_BRUIJN >> HASH_SHIFT) & HASH_MASK
HASH_SHIFT = 27
HASH_MASK = 31

# An input. Its fields lie INPUTS words apart.
INPUT_VALUE = 0
INPUT_RUNG = INPUTS  # the highest rung at or below its last value
INPUT_BIT = 2 * INPUTS  # its bit in RUNG_MEMBERS

# A term. It is true if the tested bits of FLAGS and of STATE are as wanted.
TERM_FLAGS_TESTED = 0
TERM_FLAGS_WANTED = 1
TERM_STATE_TESTED = 2
TERM_STATE_WANTED = 3
TERM_SIZE = 4

# A rung of a ladder: one comparator.
RUNG_LEVEL = 0
RUNG_MEMBERS = 1  # the inputs (cells, mostly) that are at or above this rung
RUNG_IDLE = 2  # MEMBERS while the flag is false: none for "any above", all for "any below"
RUNG_FLAG = 3  # its bit in FLAGS, or 0 if only a bank reads it
RUNG_WAKES = 4  # the latches whose trip tests that flag
RUNG_WAKES_IF_SET = 5  # those whose release does
RUNG_SIZE = 6
RUNG_NEXT_LEVEL = RUNG_SIZE + RUNG_LEVEL

# A bank. A break in a cell's condition always restarts its delay, so its timer is only the moment when that began.
BANK_TRIP_RUNG = 0
BANK_RELEASE_RUNG = 1
BANK_PENDING = 2  # a bit per cell whose timer runs
BANK_ANY = 3  # the bit in FLAGS that says that some cell is latched
BANK_WAKES = 4  # the latches that test that flag
BANK_DELAY = 5
BANK_RELEASE_DELAY = 6
BANK_BEGAN_AT = 7  # one for each cell, by the clock
BANK_SIZE = BANK_BEGAN_AT + engine.MOST_CELLS

# A latch: first what its rule fixes, and then its timer.
LATCH_BIT = 0  # its bit in STATE. 0 ends the list
LATCH_WAKES = 1  # the latches whose trip tests this one
LATCH_WAKES_IF_SET = 2  # those whose release does
LATCH_DELAY = 3
LATCH_RELEASE_DELAY = 4
LATCH_COUNTS_DOWN = 5  # 1 if a break in its trip runs the count down, and 0 if that clears the count
LATCH_TRIP_TERMS = 6  # where they begin. The release terms follow them
LATCH_RELEASE_TERMS = 7
LATCH_TERMS_END = 8
LATCH_MODE = 9  # one of MODE_*. The timer is the words from here to the end, and a handover copies them all
LATCH_COUNTED = 10  # the time counted towards its delay
LATCH_COUNTED_AT = 11  # by the clock: when the count was last brought up to date
LATCH_SIZE = 12

# The modes of a timer. A latch's condition is its trip while it is clear, and its release while it is set.
MODE_IDLE = 0  # the count is zero, whatever LATCH_COUNTED holds
MODE_COUNTING = 1  # the condition holds, and the count rises with the time
MODE_COUNTING_DOWN = 2  # in a break of the condition, the count falls with the time
# After a board's gates come back, a load may be slow to draw its current again. That must not clear a count.
MODE_AWAITING_LOAD = 3  # as MODE_COUNTING, but a break pauses it
MODE_LOAD_AWAY = 4  # the count stands still until the condition holds again

# A drive.
DRIVE_OUTPUTS = 0  # 0 ends the list
DRIVE_WHEN = 1  # they are asserted while any of these bits of STATE is set
DRIVE_UNLESS = 2  # and none of these
DRIVE_SIZE = 3

# A clue. The first that fits a status which has just tripped becomes its cause.
CLUE_STATUS = 0  # its bit in STATE. 0 ends the list
CLUE_LATCH = 1  # it fits if this latch has flipped
CLUE_FLAGS_TESTED = 2  # and if these bits of FLAGS are as wanted
CLUE_FLAGS_WANTED = 3
CLUE_INPUT = 4  # `engine.CELL` stands for the highest cell, and LOWEST_CELL for the lowest
CLUE_LEVEL = 5
CLUE_DELAY_US = 6
CLUE_SIZE = 7
LOWEST_CELL = engine.CELL + 1
