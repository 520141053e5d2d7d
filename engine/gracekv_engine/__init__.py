"""The binding to the C engine, for gracekv_server and gracekv_bench alone."""
