"""A user's own family on the host: loading its file, checking it, and the faults that a part must cut."""
