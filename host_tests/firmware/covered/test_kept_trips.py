"""What is packed for a reset is what is unpacked after it."""

import random
from array import array

from cellwarden import table_layout
from cellwarden.board import layout
from cellwarden.ports import kept_trips
from cellwarden.ports.kept_trips import KeptTrips


def test_any_trips_come_back_whole_and_a_changed_bit_in_the_checked_words_drops_them_all():
    draw = random.Random(1).getrandbits
    for _ in range(200):
        table, words, held = array("i", [0] * table_layout.HEAD_SIZE), kept_trips.new_words(), draw(1)
        table[table_layout.STATE], table[table_layout.STATUS_BITS], table[table_layout.OUTPUTS] = (
            draw(28),
            (1 << 22) - 1,
            draw(8),
        )
        table[table_layout.OVERCHARGED_CELLS], table[table_layout.OVERDISCHARGED_CELLS] = (
            overcharged,
            overdischarged,
        ) = (
            draw(16),
            draw(16),
        )
        table[table_layout.OWN_KEY] = (draw(24) | 1) << 6
        assert kept_trips.pack(table, held, words) and not kept_trips.pack(table, held, words)

        trips = KeptTrips(words)
        assert (trips.found, trips.held, trips.outputs) == (True, held, table[table_layout.OUTPUTS])
        assert trips.cell_latches == overcharged | overdischarged << 16
        assert trips.statuses_for(table) == table[table_layout.STATE] & (1 << 22) - 1
        table[table_layout.OWN_KEY] ^= 1 << 8  # another family's own statuses
        assert trips.statuses_for(table) == table[table_layout.STATE] & 0xFFFF

        words[draw(8) % 3] ^= 1 << draw(5)
        assert vars(KeptTrips(words)) == vars(KeptTrips()) == vars(KeptTrips([0] * 4))


def test_after_any_earlier_lists_the_causes_that_stand_come_back_and_no_others():
    chance, kept = random.Random(1), kept_trips.new_words(layout.KEPT_CAUSES_SIZE)
    for _ in range(300):
        sensing = array("i", [0] * layout.FIRST_SLOT)
        for place in chance.sample((0, 1, 3, 15, 21, 28, 29), chance.randint(0, 7)):
            at = layout.CAUSES + place * layout.CAUSE_SIZE
            sensing[at : at + layout.CAUSE_SIZE] = array("i", [chance.randint(1, 1 << 29) for _ in range(4)])
        sensing[layout.SENSING_UNKEPT_CAUSES] = layout.MOST_CAUSES
        while sensing[layout.SENSING_UNKEPT_CAUSES]:
            kept_trips.pack_cause(sensing, kept)
        assert KeptTrips((), bytes(kept)).causes == sensing[layout.CAUSES :]
