"""Read the files that people write: their text, and their keys."""
