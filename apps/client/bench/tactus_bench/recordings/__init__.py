"""Records calls through all that can go wrong, and plays the files."""
