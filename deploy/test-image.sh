#!/usr/bin/env bash
# Builds the Dockerfile and serves requests from the image, with no container engine and no image
# registry: buildah runs in a chroot, and a debootstrap tree stands in for the base image.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() {
    echo "test-image: $*" >&2
    exit 1
}

((EUID == 0)) || fail "needs root, for debootstrap and chroot"
for tool in buildah debootstrap; do
    command -v "$tool" >/dev/null || fail "needs $tool: apt-get install $tool"
done

base_image=$(awk '$1 == "FROM" { print $2; exit }' Dockerfile)
suite=${base_image##*:}
suite=${suite%-slim}
base_tree=build/image/$suite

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

bootstrap_base_tree() {
    local mirror
    # shellcheck disable=SC2016 # apt expands this.
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    [[ -n $mirror ]] || fail "apt knows no Debian mirror: run apt-get update"
    rm -rf --one-file-system "$base_tree.partial"
    mkdir -p "$base_tree.partial"
    debootstrap --variant=minbase "$suite" "$base_tree.partial" "$mirror"
    rm "$base_tree.partial"/var/cache/apt/archives/*.deb
    mv "$base_tree.partial" "$base_tree"
}

commit_base_image() {
    local base root
    base=$("${buildah[@]}" from scratch)
    root=$("${buildah[@]}" mount "$base")
    cp --archive "$base_tree/." "$root"
    # pip trusts what the host trusts, which may include the authority of a package proxy.
    cp /etc/ssl/certs/ca-certificates.crt "$root/etc/host-certificates.crt"
    "${buildah[@]}" config --env PIP_CERT=/etc/host-certificates.crt \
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

[[ -d $base_tree ]] || bootstrap_base_tree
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
