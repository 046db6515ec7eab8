#!/bin/sh
# Part of install-debian.sh. It runs inside Debian's installer, with the disc at /cdrom, and does
# the work of the installer's menus: it partitions the VM's disk, copies the system and installs GRUB.
set -eu
[ -e /lib/debian-installer/init-debug ] || { echo "this erases /dev/vda; run install-debian.sh" >&2; exit 1; }
trap 'echo "The installation failed."' EXIT
tools=/cdrom/tools

tool() {
    PATH=$tools/sbin LD_LIBRARY_PATH=$tools/lib/x86_64-linux-gnu:$tools/usr/lib/x86_64-linux-gnu "$@"
}

tool sfdisk --quiet /dev/vda <<END
label: gpt
size=1M, type="BIOS boot"
size=64M, type=uefi
type=linux
END
udevadm settle
tool mkfs.fat /dev/vda2
MKE2FS_CONFIG=$tools/etc/mke2fs.conf tool mke2fs -q -t ext4 /dev/vda3
mkdir -p /target
mount -t ext4 /dev/vda3 /target
echo "Copying the system from the disc."
tar -xf /cdrom/system.tar -C /target
mkdir /target/boot/efi
mount -t vfat /dev/vda2 /target/boot/efi

cat >/target/etc/fstab <<END
UUID=$(blkid -s UUID -o value /dev/vda3) / ext4 defaults 0 1
UUID=$(blkid -s UUID -o value /dev/vda2) /boot/efi vfat umask=077 0 0
END
cat >/target/etc/default/grub <<END
GRUB_DISTRIBUTOR=Debian
GRUB_TIMEOUT=0
GRUB_TERMINAL=console
GRUB_DISABLE_RECOVERY=true
GRUB_CMDLINE_LINUX="console=tty0 console=ttyS0 quiet no_timer_check"
END
echo debian >/target/etc/hostname
# These two describe the machine that made the disc.
rm -f /target/etc/resolv.conf /target/etc/dpkg/dpkg.cfg.d/99mmdebstrap

for folder in dev proc sys; do
    mount --bind /$folder /target/$folder
done
echo root:debian | chroot /target chpasswd
if [ -e /sys/firmware/efi ]; then
    # There is no fallback loader, so only the boot variable that this writes can start the system.
    mount -t efivarfs efivarfs /target/sys/firmware/efi/efivars
    chroot /target grub-install --target=x86_64-efi
else
    chroot /target grub-install --target=i386-pc /dev/vda
fi
chroot /target update-grub

umount /target/boot/efi
mount -o remount,ro /target
reboot -f
