"""From per-key estimates to answers: sums, intervals, calibration, all pairs."""
