#!/bin/bash
# An unattended job on two discs. The guest boots the first and ejects it when it wants the second.
#
#   vmm-integration/two-disc-job.sh [FIRST.iso SECOND.iso]
#
# With no discs it builds the program and a small job of its own. VHOST_CDROM names the program.
set -euo pipefail

if [ $# -eq 0 ]; then
    # shellcheck source=scripts/setup.sh
    . "$(dirname "$0")/../scripts/setup.sh"
    install_rust
    build_guest
    cargo build --release --locked --manifest-path "$root/Cargo.toml"
    VHOST_CDROM=$target/release/vhost-cdrom
    set -- "$target/guest/job.iso" "$target/guest/data.iso"
fi
program=${VHOST_CDROM:-vhost-cdrom}
first=$1
second=${2:?usage: $0 [FIRST.iso SECOND.iso]}

"$program" inspect "$first" >/dev/null
"$program" inspect "$second" >/dev/null

folder=$(mktemp -d)

# --remove-on-eject: a guest that closes the tray again does not get the first disc back.
# --boot-once: neither does one that reboots.
"$program" run --control "$folder/control" --remove-on-eject --boot-once "$first" -- \
    qemu-system-x86_64 -m 1G -nographic -nic none </dev/null &
vm=$!
"$program" ctl --control "$folder/control" wait removed --timeout 600 &
ejected=$!
trap 'kill "$vm" "$ejected" 2>/dev/null || true; rm -rf "$folder"' EXIT

# Whichever ends first: a VM that fails to start must not leave the job waiting.
wait -n "$ejected" "$vm"
"$program" ctl --control "$folder/control" insert "$second"
wait "$vm"
echo 'the job is done'
