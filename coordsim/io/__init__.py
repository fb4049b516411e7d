"""Input tables in; files out."""
