#!/bin/bash
# A small installer for BIOS and UEFI, made of GRUB and the test guest that lies beside the output.
#
# GRUB says "the disc has booted" and reads one word: "linux" installs a system on /dev/vda, and any
# other reboots. A disc with a file named /unattended does not ask. The installed system says "the
# disk has booted" and asks the same. Under UEFI it has a boot entry, and no fallback loader.
set -euo pipefail
output=${1:?usage: $0 OUTPUT.iso}
guest=$(dirname "$output")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work"/{disc,disk}
cp "$guest"/{vmlinuz,initramfs} "$work/disc"
cp "$guest"/{vmlinuz,initramfs} "$work/disk"
cd "$work"

cat >disc/job <<'END'
echo 1 >/proc/sys/kernel/printk
until disc=$(findfs LABEL=SMALL_INSTALLER 2>/dev/null); do sleep 0.2; done
mount -t iso9660 -o ro "$disc" /mnt
if [ -b /dev/vda ]; then
    /bin/dd if=/mnt/system.img of=/dev/vda bs=1M conv=sparse,fsync status=none
    if mount -t efivarfs variables /sys/firmware/efi/efivars 2>/dev/null; then
        blockdev --rereadpt /dev/vda
        efibootmgr --quiet --create --disk /dev/vda --part 1 --label small --loader '\small.efi'
    fi
    reboot -f
fi
umount /mnt
echo 'the installer has found no disk'
END
cat >disk/job <<'END'
echo 1 >/proc/sys/kernel/printk
for drive in /dev/sr*; do
    mount -t iso9660 -o ro "$drive" /mnt 2>/dev/null || continue
    echo "found the disc $(dd if="$drive" bs=8 skip=4101 count=4 2>/dev/null)"
    [ ! -e /mnt/user-data ] || sh /mnt/user-data
    umount /mnt
done
echo 'the installed system has run'
poweroff -f
END
for medium in disc disk; do
    (cd $medium && echo job | cpio --quiet -o -H newc >job.cpio && rm job)
    cat >$medium/grub.cfg <<END
echo "the $medium has booted"
if [ -e /unattended ]; then answer=linux; else read answer; fi
if [ "\$answer" != linux ]; then reboot; fi
linux /vmlinuz console=ttyS0 quiet no_timer_check mitigations=off
initrd /initramfs /job.cpio
boot
END
    touch $medium/this-is-the-$medium
done

# grub MEDIUM FORMAT OUTPUT [MODULE]...
grub() {
    printf '%s\n' "search.file /this-is-the-$1 root" 'normal /grub.cfg' >early.cfg
    grub-mkimage --config early.cfg --prefix / --format "$2" --output "$3" "${@:4}" \
        echo fat iso9660 linux normal part_msdos read reboot search_fs_file test
}

# The disk has GRUB in its first mebibyte, and then one FAT partition.
grub disk x86_64-efi disk/small.efi
grub disk i386-pc core.img biosdisk
truncate -s 64M disc/system.img
cat /usr/lib/grub/i386-pc/boot.img core.img | dd of=disc/system.img conv=notrunc status=none
printf '%s\n' 'label: dos' 'label-id: 0x5a11d15c' 'start=2048, type=ef, bootable' |
    sfdisk --quiet --no-tell-kernel disc/system.img
mformat -i disc/system.img@@1M -T $((63 * 2048)) ::
mcopy -i disc/system.img@@1M disk/* ::

mkdir -p EFI/BOOT
grub disc x86_64-efi EFI/BOOT/BOOTX64.EFI
grub disc i386-pc-eltorito disc/bios.img biosdisk
mformat -i disc/efi.img -C -f 2880 ::
mcopy -i disc/efi.img -s EFI ::
xorriso -as mkisofs -quiet -R -V SMALL_INSTALLER -o small.iso \
    -b bios.img -no-emul-boot -boot-load-size 4 -boot-info-table \
    -eltorito-alt-boot -e efi.img -no-emul-boot disc
cd "$OLDPWD"
mv "$work/small.iso" "$output"
