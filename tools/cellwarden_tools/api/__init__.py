"""What a user's own tests work with: a protector, an emulated board, their timeline, and pytest's fixtures."""
