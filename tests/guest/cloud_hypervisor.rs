//! cloud-hypervisor needs KVM, so it runs inside the test guest, on an emulated CPU that has SVM.

use std::fs;

use crate::booting::{IPXE, IPXE_BANNER};
use crate::linux::{md5, name_drives};
use crate::support::backend::{Backend, PROGRAM};
use crate::support::fixtures::{Scratch, skip};
use crate::support::machine::{Machine, built, vhost_user_options};

/// Prints the checksum of whatever disc it has. One of three sectors makes it reboot.
const JOB: &str = r#"echo "guest started"
while sleep 0.5; do
    [ -b /dev/sr0 ] || continue
    echo "guest read $(/bin/dd status=none bs=64k iflag=direct if=/dev/sr0 2>&1 | md5sum)"
    [ "$(cat /sys/block/sr0/size)" != 12 ] || { /bin/eject /dev/sr0; reboot -f; }
done"#;

const SETUP: &str = r#"mount -t iso9660 -o ro /dev/cd0 /mnt; cd /mnt
for module in modules/*; do insmod $module; done
# `sees` would take a missing log for a match.
: >/tmp/log
cat >/tmp/shell <<'END'
export PATH=/mnt:$PATH
cd /mnt
vm() {
    "$@" --kernel vmlinuz --initramfs initramfs --console off --serial tty --api-socket /tmp/api \
        --cmdline 'console=ttyS0 quiet no_timer_check mitigations=off' </dev/null >>/tmp/log 2>&1 &
}
sees() { for _ in $(seq 1000); do [ $(grep -c "$1" /tmp/log) -lt $2 ] || return 0; sleep 0.2; done; cat /tmp/log; false; }
ctl() { vhost-cdrom ctl --control /tmp/vm/control "$@"; }
remote() { ch-remote --api-socket /tmp/api "$@"; }
stop() { remote shutdown-vmm; while pidof vhost-cdrom cloud-hypervisor >/dev/null; do sleep 0.2; done; }
END"#;

/// Starts the test guest with both programs, and with the scratch folder's `files`, at /mnt.
fn start_host(binary: &str, scratch: &Scratch) -> (Backend, Machine) {
    scratch.sh(&format!(
        "guest='{}'; PATH=$PATH:/usr/sbin; mkdir files/modules
         strip -o files/vhost-cdrom '{PROGRAM}'; strip -o files/cloud-hypervisor '{binary}'
         strip -o files/ch-remote \"$(dirname '{binary}')/ch-remote\"
         modprobe -d $guest/kernel -S $(ls $guest/kernel/lib/modules) -C /dev/null -D kvm-amd |
             awk '$1 == \"insmod\" && !seen[$2]++ {{ system(\"xz -dcf \" $2 \" >files/modules/\" NR) }}'
         genisoimage -quiet -R -o all.iso files",
        built("").display(),
    ));
    let backend = Backend::serve([scratch.path("all.iso")]);
    let options = [vhost_user_options(&backend.socket), vec!["-cpu".into(), "max".into()]];
    let mut host = Machine::linux(&options.concat());
    name_drives(&mut host, 1);
    host.sh(SETUP);
    (backend, host)
}

#[test]
fn its_firmware_boots_a_disc() {
    let names = ["CLOUD_HYPERVISOR", "CLOUD_HYPERVISOR_FIRMWARE"];
    let [Ok(binary), Ok(firmware)] = names.map(std::env::var) else {
        return skip("CLOUD_HYPERVISOR and CLOUD_HYPERVISOR_FIRMWARE do not both name a file");
    };
    let scratch = Scratch::new();
    scratch.file("files/CLOUDHV.fd", fs::read(firmware).unwrap());
    scratch.file("files/ipxe.iso", fs::read(IPXE).unwrap());
    let (_backend, mut host) = start_host(&binary, &scratch);
    for bus in ["virtio-scsi", "sata"] {
        host.sh(&format!(
            ". /tmp/shell
             vhost-cdrom run --bus {bus} ipxe.iso -- cloud-hypervisor --firmware CLOUDHV.fd \\
                 --memory size=256M --console off --serial tty --api-socket /tmp/api </dev/null >/tmp/log 2>&1 &
             sees '{IPXE_BANNER}' 1; stop; : >/tmp/log"
        ));
    }
}

#[test]
fn its_guest_reads_sees_a_swap_reboots_and_outlives_the_backend() {
    let Ok(binary) = std::env::var("CLOUD_HYPERVISOR") else {
        return skip("CLOUD_HYPERVISOR names no program; ch-remote has to be beside it");
    };
    let scratch = Scratch::new();
    let [one, two, _] = [("1", 1024), ("2", 512), ("3", 3)]
        .map(|(name, sectors)| md5(&scratch.patterned(&format!("files/{name}.iso"), sectors)));
    scratch.file("job", JOB);
    scratch.sh(&format!(
        "guest='{}'
         cp $guest/vmlinuz $guest/initramfs '{}/vmm-integration/cloud-hypervisor.sh' files
         echo job | cpio --quiet -o -H newc >>files/initramfs",
        built("").display(),
        env!("CARGO_MANIFEST_DIR"),
    ));
    let (_backend, mut host) = start_host(&binary, &scratch);
    let mut sh = |script: &str| host.sh(&format!(". /tmp/shell\n{script}"));

    sh(&format!(
        "vm vhost-cdrom run 1.iso -- cloud-hypervisor --memory size=256M; sees {one} 1; stop; : >/tmp/log"
    ));
    sh(&format!(
        "vm vhost-cdrom run --bus sata --control /tmp/sata 1.iso -- cloud-hypervisor --memory size=256M
         swap() {{ vhost-cdrom ctl --control /tmp/sata insert --force $1; }}
         sees {one} 1; swap 3.iso; sees 'guest started' 2; swap 2.iso; sees {two} 1; stop; : >/tmp/log"
    ));
    sh(&format!("vm cloud-hypervisor.sh /tmp/vm 1.iso --memory size=256M,shared=on; sees {one} 1"));
    sh(&format!("ctl insert --force 2.iso; sees {two} 1"));
    sh("ctl insert --force 3.iso; sees 'guest started' 2");
    sh(&format!("ctl insert --force 2.iso; : >/tmp/log; sees {two} 2; : >/tmp/log"));
    // The kill comes while a read waits in the drive.
    sh(&format!(
        "ctl fault add --opcode read --hang --count 1; ctl wait fault --timeout 60
         kill -9 $(cat /tmp/vm/pid); sees {two} 4"
    ));
    sh("remote pause; mkdir /tmp/snapshot; remote snapshot file:///tmp/snapshot; stop");
    let after = sh(&format!(
        "reads=$(grep -c {two} /tmp/log)
         vhost-cdrom --socket-path /tmp/vm/socket --sandbox-folder /mnt >>/tmp/log 2>&1 &
         until [ -e /tmp/vm/socket ]; do sleep 0.2; done
         cloud-hypervisor --restore source_url=file:///tmp/snapshot,resume=true </dev/null >>/tmp/log 2>&1 &
         sees {two} $((reads + 3)); grep 'guest read' /tmp/log | sort -u"
    ));
    assert_eq!(after, format!("guest read {two}  -"));
}
