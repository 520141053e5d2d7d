"""Stubs generated from proto/gracekv/v1 by `make proto`."""
