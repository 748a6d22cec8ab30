"""What `make boards` draws and writes for each reference board, beside its netlists."""
