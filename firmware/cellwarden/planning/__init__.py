"""From the settings to the two arrays of the tick, and from one such plan to the next while the tick runs."""
