"""Benchmarks: the tick on the emulated RP2040, and the host tools' speed."""
