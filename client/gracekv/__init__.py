"""The Python client of gracekv."""
