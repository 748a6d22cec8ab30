"""The real logic in closed loop with a pack that answers back."""
