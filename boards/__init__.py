"""The reference boards, as data: one folder each."""
