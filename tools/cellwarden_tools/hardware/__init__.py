"""The reference circuits, all derived from the boards' descriptions."""
