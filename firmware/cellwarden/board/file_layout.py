"""The files that a board starts from, and the format of the plan's file.

Working the tick's two arrays out from the settings takes a board a third of a second, most of it imports. So `build`
and `save()` also store the result, the plan. A start uses it only if it was made from these very files, by this very
build of the firmware, for this chip.
"""

BOARD_PATH = "/board.json"
SETTINGS_PATH = "/settings.json"
FAMILY_PATH = "/own_family.py"
PLAN_PATH = "/plan.bin"

# The plan's file has these words, and then four parts: the legend and the board, both as JSON; the table; and the
# sensing array without its rings. The board lacks what only planning needs, which would take 15 ms to parse.
HEAD_CHECKSUM = 0  # of what the plan was made from, and of all that follows but the legend
HEAD_LEGEND_CHECKSUM = 1
HEAD_SENSING_BYTES = 2  # with the rings
HEAD_PART_ENDS = 3  # four words
HEAD_BYTES = 28
