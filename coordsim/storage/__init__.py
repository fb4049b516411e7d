"""Local and remote places, and what is written there atomically: sample files and results."""
