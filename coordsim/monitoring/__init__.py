"""Whether a row is unusual beside the earlier ones, and why. docs/check.md has the method."""
