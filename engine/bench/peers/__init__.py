"""The sources of the benchmark's peers, installed as gracekv_engine.peers and compiled on use."""
