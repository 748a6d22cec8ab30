"""One module per chip family. Each has:

NAME, PREFIX   the family's name, and what its part names begin with
PARTS          the product table: a row per part, starting with the rest of its name
CELLS          the fewest, the default and the most cells
KEYS           the settings that it has
MAKEABLE       the range of each setting that ABLIC offers
CAPACITORS     capacitor -> (the delay that it sets, seconds per farad)
INPUTS         its inputs beside the cells, with the level that allows normal use
SENSE          the input that senses current
SHARED_TIMER   whether its discharge current levels share one timer
listed(row)    the settings of one row of PARTS
declare(r, s)  its rules
"""
