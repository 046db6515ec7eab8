#!/bin/bash
# Installs Debian 12 from the drive on a new disk with no questions and no network, and logs in.
# Then it starts the disk again without the disc, and logs in once more.
#
#   vmm-integration/install-debian.sh bios|uefi DISK.qcow2
#
# It makes the disc from Debian's installer and from packages that apt downloads. Root's password is
# `debian`. VHOST_CDROM names a program to use in place of a new build.
set -euo pipefail
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/../scripts/setup.sh"

[[ $# -eq 2 && $1 =~ ^(bios|uefi)$ ]] || die "usage: $0 bios|uefi DISK.qcow2"
firmware=$1 disk=$2
[ ! -e "$disk" ] || die "$disk exists, and the installer would erase it; name a new file"

install_packages qemu-system-x86 seabios ovmf cpio genisoimage mmdebstrap \
    grub-efi-amd64-bin isolinux mtools syslinux-common
if [ -z "${VHOST_CDROM:-}" ]; then
    install_rust
    cargo build --locked --manifest-path "$root/Cargo.toml"
    VHOST_CDROM=$target/debug/vhost-cdrom
fi

work=$(mktemp -d)
vm=
trap '[ -z "$vm" ] || kill "$vm" 2>/dev/null || true; wait; rm -rf "$work"' EXIT
files=$target/debian-disc

# Like Debian's live discs, this one carries a base system that is ready to copy. Setting up each
# package in the guest takes several times as long on an emulated CPU.
if [ ! -e "$files/system.tar" ]; then
    say "making the base system from Debian's packages"
    rm -rf "$files"
    open_suite bookworm
    unpack_packages "$files/tools" dosfstools e2fsprogs libext2fs2 libcom-err2 \
        fdisk libfdisk1 libsmartcols1 libblkid1 libreadline8 libtinfo6
    mkdir -p "$work/etc/tiny-initramfs"
    printf '%s\n' AUTO_MODULES=no 'INCLUDE_MODULES="virtio_pci virtio_blk"' \
        >"$work/etc/tiny-initramfs/tiny-initramfs.conf"
    as_root mmdebstrap --variant=apt --format=tar --dpkgopt=force-confold \
        --setup-hook="cp -r '$work/etc' \"\$1\"" \
        --include=systemd-sysv,udev,e2fsprogs,linux-image-cloud-amd64,tiny-initramfs \
        --include=grub2-common,grub-pc-bin,grub-efi-amd64-bin,efibootmgr \
        bookworm - "$(dirname "$suite_config")/sources.list" >"$files/partial.tar"
    mv "$files/partial.tar" "$files/system.tar"
fi
cp "$root/vmm-integration/install-debian-guest.sh" "$files/install.sh"
"$root/images/installer.sh" "$work/debian.iso" "$files"

mkfifo "$work/keyboard"
exec 3<>"$work/keyboard"

# The plain CPU model is the fastest to emulate.
start() {
    : >"$work/console"
    DISPLAY='' WAYLAND_DISPLAY='' "$VHOST_CDROM" run --disk "$disk" --memory 1G --cpus 1 "$@" \
        -- -nic none -cpu qemu64 <&3 > >(tee "$work/console") &
    vm=$!
}

await() {
    local deadline=$((SECONDS + 3600))
    until grep -qaF "$1" "$work/console"; do
        ! grep -qa 'The installation failed' "$work/console" || die "the installation failed"
        kill -0 "$vm" 2>/dev/null || die "the VM ended before it showed '$1'"
        [ $SECONDS -lt $deadline ] || die "the VM did not show '$1' within an hour"
        sleep 0.5
    done
}

log_in_and_power_off() {
    await 'debian login:'
    echo root >&3
    await 'Password:'
    echo debian >&3
    await 'root@debian:~#'
    # shellcheck disable=SC2016 # the guest expands it
    echo 'echo "root=$(findmnt -no SOURCE /) by $([ -e /sys/firmware/efi ] && echo uefi || echo bios)"' >&3
    echo 'systemctl start poweroff.target' >&3
    await "root=/dev/vda3 by $firmware"
    wait "$vm"
    vm=
}

say "installing"
start --disk-size 8G --firmware "$firmware" "$work/debian.iso"
log_in_and_power_off
say "starting the disk again"
start
log_in_and_power_off
say "Debian is installed; start it with: $VHOST_CDROM run --disk $disk"
