"""From the firmware's source to code that MicroPython runs, on a board or in its Unix port."""
