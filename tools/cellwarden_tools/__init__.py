"""Host tools for cellwarden: the command line, recordings, simulation and the emulator rig."""
