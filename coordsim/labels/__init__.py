"""Row labels: their types, order and periods, and which of them a user means."""
