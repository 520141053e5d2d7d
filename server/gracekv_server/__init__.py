"""The gracekv-server command. Nothing here is a public Python interface."""
