#!/bin/bash
# Makes the test guest in FOLDER: Debian's kernel, and an initramfs with this machine's tools.
set -euo pipefail
folder=${1:?usage: $0 FOLDER}
modules=(
    virtio_pci virtio_scsi ata_piix sr_mod sg isofs udf nls_utf8
    xhci_pci ehci_pci usb_storage ahci virtio_blk efivarfs vfat nls_cp437 nls_ascii
)
tools=(
    /usr/bin/{cd-info,cdparanoia,eject,perl,sg_get_config,sg_inq,sg_modes,sg_raw,sg_reset,sg_turs}
    /usr/bin/{cdrdao,dvd+rw-format,dvd+rw-mediainfo,genisoimage,growisofs,wodim,xorriso}
    /usr/bin/{cd-drive,iscsi-test-cu,sg_logs,sg_readcap,sg_requests,sg_senddiag,sg_start,sg_vpd}
    /usr/bin/sg_write_buffer
    /usr/sbin/mkudffs
    /bin/{dd,efibootmgr}
    /lib/udev/{cdrom_id,scsi_id}
)

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$folder"

if [ ! -e "$folder/vmlinuz" ]; then
    package=$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2; exit }')
    (cd "$work" && apt-get download -qq -o APT::Sandbox::User="$(id -un)" "$package")
    rm -rf "$folder/kernel"
    dpkg -x "$work"/*.deb "$folder/kernel"
    [ -e "$folder/kernel/lib" ] || ln -s usr/lib "$folder/kernel/lib"
    depmod -b "$folder/kernel" "$(ls "$folder/kernel/lib/modules")"
    cp "$folder"/kernel/boot/vmlinuz-* "$folder/vmlinuz"
fi

tree=$work/tree
mkdir -p "$tree"/{bin,dev,mnt,modules,proc,sys,tmp}
cp /bin/busybox "$tree/bin"
cp "$(dirname "$0")/init" "$tree"

# Numbered, so that each is loaded after those that it needs.
number=100
while read -r _ module _; do
    xz --decompress --force --stdout "$module" >"$tree/modules/$number-$(basename "$module" .xz)"
    number=$((number + 1))
done < <(modprobe --dirname "$folder/kernel" --set-version "$(ls "$folder/kernel/lib/modules")" \
    --config /dev/null --all --show-depends "${modules[@]}" | awk '$1 == "insmod" && !seen[$2]++')

cp "${tools[@]}" "$tree/bin"
ldd "${tools[@]}" | grep -o '[[:space:]]/[^ ]*' | sort -u | xargs cp --parents -L -t "$tree"
# cd-info converts CD-TEXT from Latin-1.
cp --parents -t "$tree" /usr/lib/x86_64-linux-gnu/gconv/{gconv-modules,ISO8859-1.so}

(cd "$tree" && find . | cpio --quiet -o -H newc -R 0:0) >"$folder/initramfs"
