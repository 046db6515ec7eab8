//! What an operator does to a running guest: hot-plug, migration and libvirt.

use std::process::Command;

use serde_json::json;

use crate::booting::{IPXE, IPXE_BANNER};
use crate::linux::{md5, name_drives};
use crate::support::backend::{Backend, Process};
use crate::support::buses::Bus;
use crate::support::fixtures::{Scratch, stdout_of};
use crate::support::machine::{Machine, vhost_user_options, wait_for_text, wait_slowly};

#[test]
fn a_drive_is_plugged_in_and_then_migrates_with_a_guest_that_reads_it() {
    let scratch = Scratch::new();
    let image = scratch.patterned("a.iso", 8192);
    let (source, destination) = (Backend::serve([""; 0]), Backend::serve([""; 0]));
    let mut guest = Machine::linux(&vhost_user_options(&source.socket));
    stdout_of(source.ctl("add").arg(&image));
    stdout_of(&mut source.ctl("add"));
    name_drives(&mut guest, 3);
    stdout_of(&mut source.ctl("remove --drive cd2"));
    guest.sh("while [ -e /dev/cd2 ]; do sleep 0.1; done");

    // The data comes to the guest's page cache by our writes alone, so only our log names it.
    guest.sh("sleep 1000 </dev/cd1 >/dev/null 2>&1 &
              sg_raw /dev/generic1 1e 00 00 00 01 00
              (while :; do echo 1 >/proc/sys/vm/drop_caches; cat /dev/cd1 | md5sum; done >/tmp/sums 2>&1 &)
              until [ -s /tmp/sums ]; do sleep 0.1; done");
    let address = format!("unix:{}", scratch.path("migration").display());
    let incoming = ["-S", "-incoming", &address].map(String::from);
    let mut moved =
        Machine::start_linux(&[vhost_user_options(&destination.socket), incoming.into()].concat());
    guest.monitor.call(
        "migrate-set-parameters",
        json!({ "max-bandwidth": 1_u64 << 30, "downtime-limit": 1000 }),
    );
    guest.monitor.call("migrate", json!({ "uri": address }));
    wait_slowly("the guest has moved", || {
        guest.monitor.call("query-migrate", json!({}))["status"] == "completed"
    });
    stdout_of(source.ctl("save").arg(scratch.path("state")));
    stdout_of(destination.ctl("restore --paused").arg(scratch.path("state")));
    moved.monitor("cont");

    let sums = moved.sh("lines=$(wc -l </tmp/sums)
                         until [ $(wc -l </tmp/sums) -gt $((lines + 1)) ]; do sleep 0.1; done; sort -u /tmp/sums");
    assert_eq!(sums, format!("{}  -", md5(&image)));
    assert!(moved.sh_fails("sg_raw /dev/generic1 1b 00 00 00 02 00").contains("removal prevented"));
    assert_eq!((source.log(), destination.log()), Default::default());
}

#[test]
fn the_libvirt_domain_validates_and_boots() {
    assert_libvirt_boots("libvirt-domain.xml", Bus::Virtio);
}

#[test]
fn the_libvirt_domain_with_a_redirdev_validates_and_boots() {
    assert_libvirt_boots("libvirt-usb-domain.xml", Bus::XhciAtHighSpeed);
}

fn assert_libvirt_boots(name: &str, bus: Bus) {
    let (scratch, backend) = (Scratch::new(), bus.serve([IPXE]));
    let example = &*format!("{}/vmm-integration/{name}", env!("CARGO_MANIFEST_DIR"));
    stdout_of(Command::new("virt-xml-validate").args([example, "domain"]));
    let console = format!(
        "<serial type='file'><source path='{}'/></serial>",
        scratch.path("console").display()
    );
    let domain =
        std::fs::read_to_string(example).unwrap().replace("<serial type=\"pty\"/>", &console);
    let domain = domain.replace("/run/vhost-cdrom/example.sock", backend.socket.to_str().unwrap());
    let (user, group) = (rustix::process::getuid().as_raw(), rustix::process::getgid().as_raw());
    let settings = "stdio_handler = 'file'\nsecurity_driver = 'none'\nnamespaces = []\ncgroup_controllers = []";
    scratch
        .file("root/etc/qemu.conf", format!("{settings}\nuser = '+{user}'\ngroup = '+{group}'\n"));

    let mut command = Command::new("virt-qemu-run");
    let mut libvirt = Process::spawn(
        command.arg("-r").arg(scratch.path("root")).arg(scratch.file("domain.xml", domain)),
    );
    wait_for_text(&mut libvirt, &scratch.path("console"), IPXE_BANNER);
}
