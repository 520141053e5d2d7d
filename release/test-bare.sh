#!/usr/bin/env bash
# Follows the README, and installs in every way, in a Debian that has only what the README asks for.
# It tests the last commit. Its argument goes to `make test` as ARGS.
set -euo pipefail
cd "$(dirname "$0")/.."

source deploy/debian.sh
need_root_and debootstrap

root=$(mktemp -d)
trap 'rm -rf --one-file-system "$root"' EXIT

# The mounts belong to a namespace that ends with the command, so none can be left behind.
in_tree() {
    # shellcheck disable=SC2016 # The inner shell expands these.
    unshare --mount sh -ec 'mount -t proc proc "$0/proc"; mount --rbind /dev "$0/dev"
        mount --rbind /sys "$0/sys"; exec chroot "$0" "$@"' "$root" \
        env --ignore-environment HOME=/root PATH=/usr/sbin:/usr/bin \
        DEBIAN_FRONTEND=noninteractive "PIP_CERT=$host_certificates" "$@"
}

install_and_serve() {
    in_tree python3 -m venv --clear /installed
    in_tree /installed/bin/pip install --quiet --no-compile "$1"
    in_tree /clone/release/serves.sh /installed/bin
    echo "test-bare: installed from $1"
}

copy_base_tree "$root"
cp /etc/hosts /etc/resolv.conf "$root/etc"
in_tree apt-get update -qq
in_tree apt-get install -qq --no-install-recommends \
    gcc git libc6-dev make python3-dev python3-venv >/dev/null
# Not shallow: pip's filtered clone of a shallow repository starts git processes without end.
git clone --quiet --bare --single-branch "file://$PWD" "$root/gracekv.git"
in_tree git clone --quiet /gracekv.git /clone

in_tree /clone/release/serves.sh /clone/.venv/bin make -C /clone run
in_tree make -C /clone test "ARGS=${1-}"

in_tree /clone/.venv/bin/python -m build --outdir /dist /clone >/dev/null
for package in "$root"/dist/*.{whl,tar.gz}; do
    install_and_serve "${package#"$root"}"
done
install_and_serve git+file:///gracekv.git
