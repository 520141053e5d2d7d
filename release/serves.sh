#!/usr/bin/env bash
# Usage: serves.sh BIN [COMMAND...]
# Starts BIN/gracekv-server, or COMMAND, on the fast path, and moves a key with BIN/gracekv.
set -euo pipefail

bin=$1
shift
(($#)) || set -- "$bin/gracekv-server"

scratch=$(mktemp -d)
touch "$scratch/output"
GRACEKV_LISTEN=127.0.0.1:0 GRACEKV_METRICS_LISTEN=127.0.0.1:0 GRACEKV_DATA_DIR=$scratch/data \
    GRACEKV_REQUIRE_FAST_PATH=1 "$@" >"$scratch/output" 2>&1 &
server_pid=$!
trap 'kill $server_pid 2>/dev/null || true; wait; cat "$scratch/output"; rm -r "$scratch"' EXIT

# The bound allows for a command that builds first.
until GRACEKV_ADDRESS=$(grep -oP 'listening on \K\S+' "$scratch/output"); do
    kill -0 $server_pid 2>/dev/null && ((SECONDS < 600)) || { echo "$* did not start" >&2; exit 1; }
    sleep 0.2
done
export GRACEKV_ADDRESS

"$bin/gracekv" put greeting hello
"$bin/gracekv" move greeting moved
[[ $("$bin/gracekv" get moved) == hello ]]
grep -q '"fast_path": true' <<<"$("$bin/gracekv" info --json)"
echo "$*: serves on the fast path"
