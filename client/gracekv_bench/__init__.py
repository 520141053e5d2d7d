"""The gracekv-bench command. Nothing here is a public Python interface."""
