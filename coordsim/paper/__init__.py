"""The figures of the paper, recomputed, and searches for harder problems."""
