"""Where everything lies in the sensing array, which `scan.py` builds and the tick works on.

An index's name begins with the record that it belongs to. The array holds, in this order:

    header   SENSING_*
    guard    GUARD_*: the mean current, and the board's own limits
    rings    RING_*: where the four histories of the current are, and how far each is filled
    causes   CAUSE_*: for each place of a status in STATE, why it stands
    slots    SLOT_*: one for each channel of the ADC
    pins     PIN_*: one for each digital input, then 0
    wires    WIRE_*: one for each plain output, then 0
    port     on an RP2040 or an RP2350, the words of `ports/rp2/port_layout.py`
    samples  HISTORY_SIZE words for each of the four rings
    told     CAUSE_*: a ring of EVENTS_KEPT records, with the cause of each trip among the events
    events   EVENT_*: a ring of EVENTS_KEPT records

A count is one step of the ADC. A line is a GPIO's bit in the words of pin levels. A plain output is any but the gates.
The part is the protection IC that the board stands in for. A stall is a gap between two ticks that is too long to be
safe. The gates then stay off for a quiet spell: 250 ms of regular ticks.
"""

# The header. The words that every tick uses come first, since viper reaches the first 32 more quickly.
SENSING_TABLE_ADDRESS = 0  # of the engine's table. A change of this word brings in new settings
SENSING_ELAPSED_US = 1  # from the port: since the last tick began
SENSING_INPUT_LEVELS = 2  # from the port: a line for each digital input that is high
SENSING_PORT_FAULT = 3  # from the port: the bits FAULT_*
SENSING_STALL_LIMIT_US = 4  # from the port: a longer gap between two ticks is a stall
SENSING_LATE_LIMIT_US = 5  # from the port: a longer gap between two ticks counts as late
SENSING_STALL_CAUSE = 6  # from the port: one of STALL_*, until the next tick has read it
SENSING_CORRECTED_LINES = 7  # from the port: the pins that it has put right, until an event has them
SENSING_CURRENT_SLOT = 8  # the slot that senses current: VINI's or VM's. 0 if inputs are made up
SENSING_SECOND_SLOT = 9  # the other of those two. Every tick reads both
SENSING_SCANNED_SLOT = 10  # the slot of the one other channel that the next tick reads
SENSING_GATES_TO_CUT = 11  # to the port: CO_OFF and DO_OFF, as the pins are to show them
SENSING_OUTPUT_LEVELS = 12  # to the port: a line for each plain output that is to be asserted
SENSING_BYPASS = 13  # to the port: a bit for each cell to bypass now
SENSING_PHASE = 14  # one of PHASE_*
SENSING_PENDING_EVENT = 15  # 0, or the KIND_* of event that the next tick must record
SENSING_US_SINCE_STEP = 16  # time that the engine has not yet been told of
SENSING_UPTIME_US = 17  # within the second of SENSING_UPTIME_SECONDS
SENSING_HOLD = 18  # HIGH_LEVEL while `off()` holds the gates off, else 0
SENSING_LAST_INPUT_LEVELS = 19  # those that the engine has been told of
SENSING_POSTED_INPUT = 20  # 0, or an engine input that the REPL wants set to SENSING_POSTED_VALUE
SENSING_ASSERTED_LINES = 21  # the output levels, without the multiplexer's and the bypasses'
SENSING_SCAN_PLACE = 22  # the slot that the scan has come to, leaving the thermistor aside
SENSING_DISCHARGE_COUNTS = 23  # the lowest reading of the current that may pass a discharge level
SENSING_CHARGE_COUNTS = 24  # the highest reading of the current that may pass the charge level
SENSING_UNKEPT_CAUSES = 25  # so many of the last are still to be looked at, and copied to outlive a reset
SENSING_KEPT_CAUSES_ADDRESS = 26  # on an RP2040 or an RP2350, that place; 0 while there is none
SENSING_FINE_VM_SLOT = 27  # VM's slot, if a coarse range takes over above it; else 0
SENSING_COARSE_VM_IN_USE = 28  # 1 or 0
SENSING_THERMISTOR_SLOT = 29  # 0 without one
SENSING_THERMISTOR_AGE_US = 30  # since its divider was last powered
SENSING_THERMISTOR_DUE_US = 31  # the age at which it takes its next turn
SENSING_TICK_BEGAN_US = 32  # by the port's clock
SENSING_WORST_US = 33  # the longest tick so far
SENSING_VINI_SUM = 34  # in counts, of one reading for each tick since the mean was worked out
SENSING_SUMMED_TICKS = 35  # their number
# The words that only some ticks use.
SENSING_THERMISTOR_LINE = 36  # the line that powers its divider
SENSING_COARSE_VM_SLOT = 37  # 0 without one
SENSING_SHORT_COUNTS = 38  # the lowest reading of the current that is a short
SENSING_SHORT_TIMER_COUNTS = 39  # the lowest that starts the short's timer, which levels may share
SENSING_SHORT_DELAY_US = 40  # from the first sample of a short to its cut
SENSING_GATES_CUT_BY_SHORT = 41  # those of CO_OFF and DO_OFF that a short asserts
SENSING_START_TICKS_LEFT = 42  # until every filter has settled
SENSING_QUIET_US_LEFT = 43  # of regular ticks, until the gates may come back
SENSING_FIRST_BYPASS_PLACE = 44  # the place of cell 1's line
SENSING_BYPASS_LINES = 45
SENSING_UNWATCHED_OFF_LINES = 46  # the bypasses and spare outputs: off while no tick runs
SENSING_BAD_CHANNELS = 47  # the SLOT_BAD_BIT of each channel that is out of bounds
SENSING_BAD_COUNTS = 48  # the last reading that was out of bounds
SENSING_OPEN_TAPS = 49  # a bit per cell that looks like the high side of an open sense wire
SENSING_TAP_HIGH = 50  # a cell this high, with a neighbour SENSING_TAP_SPLIT lower, looks so
SENSING_TAP_SPLIT = 51
SENSING_POSTED_VALUE = 52
SENSING_SHOWN_STATUSES = 53  # the engine's statuses when the plain outputs were last set
SENSING_SHOWN_OUTPUTS = 54  # and its outputs
SENSING_RECORDED_STATUSES = 55  # the EVENT_STATUSES of the last event
SENSING_RECORDED_OUTPUTS = 56  # and its EVENT_OUTPUTS
SENSING_RECORDED_CORRECTION = 57  # its lines plus one, if the last event was a correction; else 0
SENSING_UPTIME_SECONDS = 58
SENSING_LATE_TICKS = 59  # their count
SENSING_LONGEST_GAP_US = 60
SENSING_STALLS = 61  # their count
SENSING_LAST_STALL_US = 62
SENSING_LAST_STALL_CAUSE = 63
SENSING_LAST_PORT_FAULT = 64  # until the gates come back
SENSING_CORRECTIONS = 65  # their count
SENSING_EVENTS_SEEN = 66  # their count
SENSING_TOLD_CAUSES_SEEN = 67  # their count
SENSING_TOLD_CAUSES = 68  # where they begin
SENSING_EVENTS = 69  # where the events begin
SENSING_EVENT_SIZE = 70
SENSING_TRIP_EVENT = 71  # the number of the event whose samples are in TRIP_RING
SENSING_NO_CURRENT = 72  # VINI's reading at 0 V, in sixteenths of a count
SENSING_CHARGE_STEPS = 73  # those that do not yet make a unit either way, plus CHARGE_UNIT
SENSING_CHARGE_UNITS_OUT = 74
SENSING_CHARGE_UNITS_IN = 75
SENSING_IS_LOCKED = 76  # 1 during a hard tick, or while new settings go in. A non-maskable tick then waits
SENSING_POWER_ON_HELPERS = 77  # latches that a start sets after a power-on. It then pulls VM up too
SENSING_PINS = 78  # where the pins begin, and so where the slots end
SENSING_WIRES = 79  # where the wires begin
SENSING_PORT = 80  # where the port's words begin
SENSING_KEPT_CAUSES = 81  # how many have been copied so far
SENSING_GUARD = 82  # the guard's words are here

# The guard. What follows from the board and the settings comes first, and then what changes while running.
GUARD_VINI_SLOT = 0
GUARD_VM_SLOT = 1
GUARD_SHORT_ABOVE = 2  # as the engine takes VINI: from here up it is a short
GUARD_SHORT_BELOW = 3  # and from here down
GUARD_DISCHARGE_SHORT_US = 4  # how long a short may last after the first tick that has shown it
GUARD_CHARGE_SHORT_US = 5
GUARD_STEADY_SQUARE = 6  # the square of the counts that the board carries for ever
GUARD_HEAT_LIMIT = 7  # 0 on a board without a rating, which has no guard
GUARD_DIODE_COUNTS = 8  # what a body diode carries for ever
GUARD_DIODE_HEAT_LIMIT = 9
GUARD_NO_VM = 10  # VM's reading at 0 V, in counts
GUARD_ERROR_COUNTS = 11  # a reading of VINI or VM that is further than this from 0 V has the right sign
GUARD_MEAN = 12  # of VINI, in sixteenths of a count, shifted up by MEAN_SHIFT. 0 until the first start has ended
GUARD_HEAT = 13  # squared counts over the steady ones, times ticks, shifted down by HEAT_SHIFT
GUARD_DIODE_HEAT = 14  # counts over the diode's, times ticks
GUARD_SHORT_US = 15  # for which the short has lasted
GUARD_RETRIES = 16  # 1 if only a diode's heat has cut the current
GUARD_DOUBT = 17  # grows while VINI and VM disagree on the current's direction
GUARD_DOUBTED_GATE = 18  # CO_OFF or DO_OFF, for the direction that VM then showed
GUARD_SIZE = 19

# A ring of the current's samples, in counts. A ring of stretches has two for each: its lowest, and its highest.
RING_SAMPLES = 0  # where they begin
RING_NEXT = 1  # the place among them for the next
RING_IS_FULL = 2  # 1 or 0
RING_SAMPLE_US = 3  # the time that one sample stands for
RING_US_LEFT = 4  # of the stretch that is under way
RING_LOWEST = 5  # in that stretch
RING_HIGHEST = 6
RING_SIZE = 7
RAW_RING = SENSING_GUARD + GUARD_SIZE  # every sample
BRIEF_RING = RAW_RING + RING_SIZE  # stretches that cover the shortest delay for which the raw ring is too short
LONG_RING = BRIEF_RING + RING_SIZE  # stretches that cover the longest
TRIP_RING = LONG_RING + RING_SIZE  # the samples that one of those three had at the last current trip
HISTORY_SIZE = 60  # samples in a ring
LONGEST_RAW_DELAY_US = 2000
SAMPLES_IN_A_DELAY = 48  # at most. The others show what came before

# A cause: what was measured as a status tripped, against the level and the delay of that moment.
CAUSE_INPUT = 0  # of the engine. 0 if the cause is not known
CAUSE_MEASURED = 1  # as the engine takes it
CAUSE_LEVEL = 2
CAUSE_DELAY_US = 3  # 0 if none was waited for
CAUSE_SIZE = 4
# For a bad sensor, the last three hold the header's words of these names.
CAUSE_BAD_COUNTS = 1
CAUSE_BAD_CHANNELS = 2
CAUSE_OPEN_TAPS = 3
CAUSES = TRIP_RING + RING_SIZE
MOST_CAUSES = 30
FIRST_SLOT = CAUSES + MOST_CAUSES * CAUSE_SIZE

# A slot.
SLOT_RAW = 0  # the port's reading, in counts
SLOT_SMOOTH = 1  # filtered, in sixteenths of a count
SLOT_VALUE = 2  # as the engine takes it: SLOT_OFFSET + (SLOT_SMOOTH * SLOT_GAIN >> SLOT_SHIFT)
SLOT_GAIN = 3
SLOT_SHIFT = 4
SLOT_OFFSET = 5
SLOT_LOWEST_COUNTS = 6  # the lowest reading that is believed
SLOT_HIGHEST_COUNTS = 7
SLOT_ENGINE_INPUT = 8  # the input that it feeds, or 0
SLOT_SCALED_SMOOTH = 9  # SLOT_SMOOTH when SLOT_VALUE was worked out; FOREVER has that done anew
SLOT_CHECKED_VALUE = 10  # the SLOT_VALUE that needs no further check
SLOT_EARLIER_RAW = 11  # SLOT_RAW, one scan ago
SLOT_IS_CELL = 12
SLOT_GPIO = 13
SLOT_ADC_SELECT = 14  # what an RP2040 or an RP2350 writes to its ADC to choose that GPIO
SLOT_MUX_LINES = 15  # the multiplexer's address
SLOT_MAY_BYPASS = 16  # the cells that may be bypassed while this channel is measured
SLOT_BAD_BIT = 17  # a cell's own bit, or one of BAD_*
SLOT_CELL_BELOW = 18  # for a cell, its neighbour's slot; its own at the end of the stack
SLOT_CELL_ABOVE = 19
SLOT_NEXT = 20  # the slot that follows it in the scan
SLOT_SIZE = 21

# A pin: a digital input.
PIN_LINE = 0  # 0 ends the list
PIN_ENGINE_INPUT = 1
PIN_GPIO = 2
PIN_IS_PULLED_UP = 3  # or else down
PIN_SIZE = 4

# A wire, from one of the engine's outputs to a plain output.
WIRE_OUTPUT = 0  # 0 ends the list
WIRE_LINE = 1
WIRE_SIZE = 2

# An event.
EVENT_KIND = 0
EVENT_SECONDS = 1
EVENT_MICROSECONDS = 2
EVENT_STATUSES = 3
EVENT_OUTPUTS = 4  # the engine's bits for the gates and the spare outputs
EVENT_STATUSES_BEFORE = 5
EVENT_OUTPUTS_BEFORE = 6
EVENT_VINI = 7
EVENT_VM = 8
EVENT_TH = 9
# A stall's STALL_*, or else its microseconds; a fault's bits; a correction's lines; or the bits BY_* of a change.
EVENT_DETAIL = 10
EVENT_FIRST_CAUSE = 11  # the count of told causes before its own, which come in the order of their statuses
EVENT_CELLS = 12  # one word for each cell
EVENTS_KEPT = 32  # a power of two

# The words that outlive a reset. They lie outside the array, and only `kept_trips.py` looks into them.
KEPT_STATE = 0  # the standard statuses, the hold of `off()`, and the outputs
KEPT_CELLS = 1  # the cells' own latches
KEPT_CHECK = 2  # of the two words before
KEPT_OWN = 3  # a user's own statuses, and the engine's OWN_KEY
KEPT_SIZE = 4
# A list of the causes that stand outlives a reset too. One without an input ends it.
KEPT_CAUSE_SIZE = CAUSE_SIZE + 1  # a copy of a cause, and a check of that and of its place
MOST_KEPT_CAUSES = 7
KEPT_CAUSES_SIZE = MOST_KEPT_CAUSES * KEPT_CAUSE_SIZE

# Kinds of event.
KIND_CHANGE = 1  # of a status or an output
KIND_START = 2  # the end of a start, or of a quiet spell
KIND_STALL = 3
KIND_FAULT = 4  # of the port's hardware
KIND_CORRECTION = 5  # an output was wrong, and has been put right

# What has made a change, beside the statuses.
BY_OFF = 1
BY_ON = 2
BY_ZERO_VOLT_RULE = 4
BY_JUDGING_ANEW = 8  # as new settings have the engine do

# Phases. The gates can be on only in the first.
PHASE_PROTECTING = 0
PHASE_STARTING = 1  # the filters are settling, and the engine does not run yet
PHASE_QUIET = 2  # a quiet spell: the engine runs, but with the current and VM from before it

# Causes of a stall. Without one, the tick was only late.
STALL_OUT_OF_STACK = 1  # only on an ESP32
STALL_SLEEP = 2
STALL_CLOCK_CHANGE = 3
STALL_NEW_SETTINGS = 4
STALL_DHT = 5
STALL_SAVE = 6

# Faults that a port finds in its hardware.
FAULT_DEAD_MAN_CHANGED = 1
FAULT_PIN_TAKEN = 2
FAULT_GATE_DROPPED = 4
FAULT_ADC_SILENT = 8

# Channels that are out of bounds.
BAD_CELLS = 0xFFFF
BAD_CHECK_LOW = 1 << 16
BAD_CHECK_HIGH = 1 << 17
BAD_VM = 1 << 18
BAD_CTL = 1 << 19
BAD_RAIL = 1 << 20
BAD_TH = 1 << 21
BAD_UNUSED = 1 << 22  # a cell on an input that the part does not watch
BAD_DIRECTION = 1 << 23  # VINI and VM disagree on it
BAD_MUX = BAD_CHECK_LOW | BAD_CHECK_HIGH
BAD_ALL_READINGS = BAD_MUX | BAD_RAIL  # with one of these, no scanned reading is believed

SECOND_US = 1_000_000
TICK_US = 250
MUX_SETTLING_US = 125  # no tick may come sooner after the last
ELAPSED_MASK = (1 << 29) - 1  # keeps a difference of two times positive across a wrap of the clock
SIXTEENTHS = 16  # in a count
SIXTEENTHS_SHIFT = 4
FULL_SCALE = 4095  # counts
HIGH_LEVEL = 1_000_000  # of a digital input, in the engine's millionths
SHORT_CUT_LINE = 1 << 15  # tells the engine that the port has cut a short. No board may use GPIO 15
CHARGE_UNIT_SHIFT = 16
CHARGE_UNIT = 1 << CHARGE_UNIT_SHIFT  # steps. One count on VINI for one tick is four steps
MEAN_SHIFT = 6
HEAT_SHIFT = 6
MEAN_TICKS = 48  # a port has the sum of VINI taken once that covers so many ticks
MADE_UP_ZERO = -200_000  # a bare board counts as if its VINI read 0 at so many microvolts
MADE_UP_SHIFT = 4  # and as if a count were 2 ** this many of them
