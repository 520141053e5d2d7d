"""`gracekv-bench compare`: the same work on gracekv and on its peers, side by side.

`_rows` says what to measure. `_run` takes a row through its rounds, on processes from `_servers`,
with load from `_generators`.
"""
