"""An adapter for each kind of source. registry.py lists them."""
