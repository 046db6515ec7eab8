#!/bin/bash
# The first disc of a two-disc job, made of the test guest that lies beside the output.
set -euo pipefail
output=${1:?usage: $0 OUTPUT.iso}
guest=$(dirname "$output")
tree=$(mktemp -d)
trap 'rm -rf "$tree"' EXIT

cat >"$tree/job" <<'END'
echo 1 >/proc/sys/kernel/printk
until mount -t iso9660 -o ro /dev/sr0 /mnt 2>/dev/null; do usleep 100000; done
cat /mnt/first.txt
umount /mnt
echo 'Please insert the second disc.'
/bin/eject /dev/sr0
until mount -t iso9660 -o ro /dev/sr0 /mnt 2>/dev/null; do usleep 100000; done
cat /mnt/docs/hello.txt
poweroff -f
END
(cd "$tree" && echo job | cpio --quiet -o -H newc >job.cpio)
echo 'This is the first disc.' >"$tree/first.txt"
cp "$guest"/{vmlinuz,initramfs} /usr/lib/ISOLINUX/isolinux.bin \
    /usr/lib/syslinux/modules/bios/ldlinux.c32 "$tree"
cat >"$tree/isolinux.cfg" <<END
default job
label job
    kernel vmlinuz
    append initrd=initramfs,job.cpio console=ttyS0 quiet no_timer_check
END
genisoimage -quiet -input-charset utf-8 -rational-rock -iso-level 3 -V JOB -o "$output" \
    -b isolinux.bin -no-emul-boot -boot-load-size 4 -boot-info-table "$tree"
