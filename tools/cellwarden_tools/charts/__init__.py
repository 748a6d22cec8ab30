"""Draw a run, or save it for a waveform viewer."""
