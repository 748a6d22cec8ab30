"""An emulated RP2040 on a test rig: volts go in at the ADC, results come out at the pins."""
