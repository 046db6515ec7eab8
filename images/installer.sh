#!/bin/bash
# Debian's installer, from the package debian-installer-12-netboot-amd64, as a bootable CD.
set -euo pipefail
output=${1:?usage: $0 OUTPUT.iso}
installer=/usr/lib/debian-installer/images/12/amd64/text/debian-installer/amd64
tree=$(mktemp -d)
trap 'rm -rf "$tree"' EXIT

cp "$installer"/{linux,initrd.gz} /usr/lib/ISOLINUX/isolinux.bin \
    /usr/lib/syslinux/modules/bios/ldlinux.c32 "$tree"
cat >"$tree/isolinux.cfg" <<END
default install
label install
    kernel linux
    append initrd=initrd.gz console=ttyS0 quiet
END
genisoimage -quiet -input-charset utf-8 -rational-rock -V INSTALLER -o "$output" \
    -b isolinux.bin -no-emul-boot -boot-load-size 4 -boot-info-table "$tree"
