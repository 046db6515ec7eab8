#!/bin/bash
# Debian 12's installer as a CD for BIOS and UEFI, with the drivers to mount that CD. The files of
# FOLDER go on the disc too, and if `install.sh` is among them, the installer runs it.
set -euo pipefail
output=${1:?usage: $0 OUTPUT.iso [FOLDER]}
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/../scripts/setup.sh"
parts=$target/debian-installer
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# The network installer has no driver for a disc. Its kernel's modules come in udebs.
if [ ! -e "$parts/linux" ]; then
    open_suite bookworm main/debian-installer
    unpack_packages "$work/netboot" debian-installer-12-netboot-amd64
    netboot=$work/netboot/usr/lib/debian-installer/images/12/amd64/text/debian-installer/amd64
    release=$(zcat "$netboot/initrd.gz" | cpio --quiet -t | awk -F/ '/^lib\/modules\/./ && !found++ { print $3 }')
    rm -rf "$parts"
    unpack_packages "$parts/udebs" {cdrom-core,scsi,isofs,ext4,efi}-modules-"$release"-di
    cp "$netboot"/{initrd.gz,linux} "$parts"
fi

mkdir "$work"/{initrd,disc}
(cd "$parts/udebs" && find . -regextype posix-extended \
    -regex '.*/(virtio_scsi|virtio_blk|cdrom|sr_mod|isofs|ext4|jbd2|mbcache|efivarfs)\.ko' \
    -exec cp --parents -t "$work/initrd" {} +)
echo 'd-i preseed/early_command string sh -e /mount-disc >/dev/console 2>&1' >"$work/initrd/preseed.cfg"
# The network installer also lacks cdrom-detect, so this takes its place.
cat >"$work/initrd/mount-disc" <<'END'
depmod
udevadm trigger --action=add
mkdir /cdrom
for _ in $(seq 30); do
    udevadm settle
    for device in $(list-devices cd); do
        mount -t iso9660 -o ro "$device" /cdrom && break 2
    done
    sleep 1
done
grep /cdrom /proc/mounts
md5sum /cdrom/linux
# Debian's packages would take the installer's debconf variables for their own.
[ ! -e /cdrom/install.sh ] || env -i PATH="$PATH" sh /cdrom/install.sh </dev/null
END
(cd "$work/initrd" && find . -mindepth 1 | cpio --quiet -o -H newc -R 0:0) >"$work/disc/drivers.img"

arguments='console=ttyS0 quiet no_timer_check mitigations=off'
cp "$parts"/{linux,initrd.gz} /usr/lib/ISOLINUX/isolinux.bin \
    /usr/lib/syslinux/modules/bios/ldlinux.c32 "$work/disc"
cat >"$work/disc/isolinux.cfg" <<END
default install
label install
    kernel linux
    append initrd=initrd.gz,drivers.img $arguments
END

cat >"$work/grub.cfg" <<END
search --set=root --label INSTALLER
linux /linux $arguments
initrd /initrd.gz /drivers.img
boot
END
grub-mkimage -O x86_64-efi -p / -c "$work/grub.cfg" -o "$work/bootx64.efi" iso9660 search linux boot
mformat -C -f 1440 -i "$work/disc/efi.img"
mmd -i "$work/disc/efi.img" efi efi/boot
mcopy -i "$work/disc/efi.img" "$work/bootx64.efi" ::efi/boot

genisoimage -quiet -input-charset utf-8 -rational-rock -V INSTALLER -o "$output" \
    -b isolinux.bin -no-emul-boot -boot-load-size 4 -boot-info-table \
    -eltorito-alt-boot -e efi.img -no-emul-boot "$work/disc" "${@:2}"
