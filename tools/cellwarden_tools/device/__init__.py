"""What goes on a board: its description, and the tree of files that is built for it."""
