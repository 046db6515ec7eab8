#!/bin/bash
# Installs what is missing, builds vhost-cdrom, and boots a VM from a disc in its drive.
#
#   vmm-integration/demo.sh [THE ARGUMENTS OF vhost-cdrom run]
#
# With no image or option it boots GRUB's rescue disc. If there is also no terminal, it stops the VM
# as soon as that disc's menu is up, or after DEMO_SECONDS (30). VHOST_CDROM names a program to use
# in place of a new build.
set -euo pipefail
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/../scripts/setup.sh"

if command -v apt-get >/dev/null; then
    command -v qemu-system-x86_64 >/dev/null || install_packages qemu-system-x86 seabios
    install_packages ovmf
fi

expected=
if [ $# -eq 0 ] || [ "$1" = -- ]; then
    rescue_disc=/usr/lib/grub-rescue/grub-rescue-cdrom.iso
    [ -e "$rescue_disc" ] || install_packages grub-rescue-pc
    set -- "$rescue_disc" "$@"
    expected='executed automatically'
fi

if [ -z "${VHOST_CDROM:-}" ]; then
    install_rust
    say "building"
    cargo build --locked --manifest-path "$root/Cargo.toml"
    VHOST_CDROM=$target/debug/vhost-cdrom
fi

needs_arm() {
    local argument
    for argument in "$@"; do
        case $argument in
            aarch64 | arm64 | --arch=a*64) return ;;
        esac
        [ -f "$argument" ] && "$VHOST_CDROM" inspect "$argument" 2>/dev/null | grep -q '^Architecture.*aarch64' && return
    done
    false
}
if ! command -v qemu-system-aarch64 >/dev/null && needs_arm "$@"; then
    install_packages qemu-system-arm qemu-efi-aarch64
fi

say "booting"
if [ -t 0 ] || [ -z "$expected" ]; then
    exec "$VHOST_CDROM" run "$@"
fi

console=$(mktemp)
DISPLAY='' WAYLAND_DISPLAY='' "$VHOST_CDROM" run "$@" </dev/null > >(tee "$console") &
vm=$!
trap 'rm -f "$console"; kill "$vm" 2>/dev/null || true' EXIT

# The firmware moves the cursor in the middle of words.
has_booted() {
    grep -qaF "$expected" <(sed 's/\x1b\[[0-9;]*H//g' "$console")
}

deadline=$((SECONDS + ${DEMO_SECONDS:-30}))
while kill -0 "$vm" 2>/dev/null && [ $SECONDS -lt $deadline ] && ! has_booted; do
    sleep 0.2
done
kill "$vm" 2>/dev/null || true
wait "$vm"
echo
has_booted || die "the disc's menu did not appear; on a slow machine, raise DEMO_SECONDS"
say "the VM booted from the drive"
