"""CSV and TSV: bytes to text, text to records, records to columns."""
