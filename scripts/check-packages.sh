#!/bin/bash
# Installs the last commit in each way that a user may, outside the checkout, and boots an ISO.
set -euo pipefail
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/setup.sh"

install_rust
install_packages qemu-system-x86 seabios ipxe git
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

boots() {
    rm -f console
    "$1" run /usr/lib/ipxe/ipxe.iso -- qemu-system-x86_64 -nodefaults -nographic -serial file:console &
    local vm=$! deadline=$((SECONDS + 120))
    until grep -qas 'Open Source Network Boot Firmware' console; do
        [ $SECONDS -lt $deadline ] || { kill "$vm"; die "$1 did not boot the disc"; }
        sleep 0.2
    done
    kill "$vm"
    wait "$vm"
    say "ok: $1"
}

cargo package --locked --no-verify --manifest-path "$root/Cargo.toml" --target-dir "$work"
tar -xf package/vhost-cdrom-*.crate
cargo install --locked --path vhost-cdrom-*/ --root from-crate --target-dir "$target"
boots from-crate/bin/vhost-cdrom

cargo install --locked --git "file://$root" vhost-cdrom --root from-git --target-dir "$target"
boots from-git/bin/vhost-cdrom

dpkg-deb -x "$("$root/scripts/deb.sh" "$work" "$work/from-git/bin/vhost-cdrom")" from-deb
boots from-deb/usr/bin/vhost-cdrom
