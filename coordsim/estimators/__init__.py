"""Per-key estimators: from what the samples show of one key to a number."""
