#!/usr/bin/env bash
# Builds the Dockerfile and serves requests from the image, with no container engine and no image
# registry: buildah runs in a chroot, and a debootstrap tree stands in for the base image.
set -euo pipefail
cd "$(dirname "$0")/.."

source deploy/debian.sh
need_root_and buildah debootstrap

# A store of its own, so that the stand-in never replaces a real base image.
scratch=$(mktemp -d)
chmod 755 "$scratch"
export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs
buildah=(buildah --root "$scratch/images" --runroot "$scratch/run")
server_pid=

clean_up() {
    [[ -z $server_pid ]] || kill "$server_pid" 2>/dev/null || true
    wait
    rm -rf --one-file-system "$scratch"
}
trap clean_up EXIT

commit_base_image() {
    local base root
    base=$("${buildah[@]}" from scratch)
    root=$("${buildah[@]}" mount "$base")
    copy_base_tree "$root"
    "${buildah[@]}" config --env "PIP_CERT=$host_certificates" \
        --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$base"
    "${buildah[@]}" commit --quiet --rm "$base" "$base_image"
}

# Prints a list in the image's configuration, one item a line.
configured() {
    "${buildah[@]}" inspect --type image --format "{{range .Docker.Config.$1}}{{println .}}{{end}}" gracekv
}

in_image() {
    "${buildah[@]}" run --env "GRACEKV_ADDRESS=${address-}" "$container" -- "$@"
}

expect() {
    [[ $2 == "$3" ]] || fail "$1 is '$2', not '$3'"
}

# A chroot shares the host's network, so the server takes free ports on loopback.
start_server() {
    local entrypoint
    mapfile -t entrypoint < <(configured Entrypoint)
    "${buildah[@]}" run --env GRACEKV_LISTEN=127.0.0.1:0 --env GRACEKV_METRICS_LISTEN=127.0.0.1:0 \
        "$container" -- "${entrypoint[@]}" >"$scratch/output" 2>&1 &
    server_pid=$!
    for _ in {1..300}; do
        sleep 0.1
        address=$(sed -n 's/.*listening on \([^ ]*\).*/\1/p' "$scratch/output")
        [[ -z $address ]] || return 0
    done
    fail "the server did not start: $(cat "$scratch/output")"
}

commit_base_image
# The OCI format has no health check.
"${buildah[@]}" build --pull-never --format docker --tag gracekv .
container=$("${buildah[@]}" from --pull-never gracekv)

expect "the user" "$(in_image id -un)" gracekv
expect "the service's address" "$(in_image printenv GRACEKV_LISTEN)" 0.0.0.0:7411
expect "the metrics' address" "$(in_image printenv GRACEKV_METRICS_LISTEN)" 0.0.0.0:7412
expect "the compiler" "$(in_image sh -c 'command -v cc gcc || echo absent')" absent
in_image python3 -c 'import ctypes; ctypes.CDLL("libnghttp2.so.14")'

start_server
mapfile -t -s 1 health_check < <(configured Healthcheck.Test)
in_image "${health_check[@]}"
in_image gracekv put greeting hello
in_image gracekv move greeting moved
expect "the moved value" "$(in_image gracekv get moved)" hello
echo "test-image: the image serves requests"
