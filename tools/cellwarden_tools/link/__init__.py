"""Talk to a board through mpremote: install, watch and calibrate it."""
