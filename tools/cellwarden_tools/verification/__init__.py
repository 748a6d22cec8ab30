"""A virtual test bench: each datasheet's measurement chapter, run against a protector's pins."""
