"""DuckDB queries."""
