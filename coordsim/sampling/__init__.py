"""From lines to samples: seeds, schemes, summing repeated keys, merging."""
