"""The requests, results and reports that services exchange, as plain data."""
