//! Runs the commands of the README, as they stand there.

use std::fs;
use std::path::Path;

use crate::installing::{DISC, DISK, Folder, SYSTEM};
use crate::support::backend::PROGRAM;
use crate::support::fixtures::stdout_of;
use crate::support::nginx::Nginx;
use crate::support::vmm::Vmm;
use crate::support::{assert_mentions, cdb, wait_until};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The lines of each shell block, without their comments.
fn blocks() -> Vec<Vec<String>> {
    let readme = fs::read_to_string(Path::new(ROOT).join("README.md")).unwrap();
    let command = |line: &str| line.split(" # ").next().unwrap().trim().to_owned();
    let block = |rest: &str| rest.split("```").next().unwrap().lines().map(command).collect();
    readme.split("```sh\n").skip(1).map(block).collect()
}

/// A folder in which QEMU has no network.
fn folder() -> Folder {
    let folder = Folder::new();
    folder
        .0
        .sh(r#"printf '#!/bin/sh\nexec %s -nic none "$@"\n' "$(command -v qemu-system-x86_64)" \
                       >bin/qemu-system-x86_64; chmod +x bin/qemu-system-x86_64"#);
    folder.0.file("cidata/user-data", "echo 'hello from cidata'");
    folder
}

fn exec(command: &str) -> String {
    format!("exec {command}")
}

#[test]
fn every_command_works() {
    let [first, cargo, starts, script] = blocks().try_into().unwrap();

    // The tests' own command is what runs this, and it runs cargo's too.
    let ([demo, tests], [install]) = (first.try_into().unwrap(), cargo.try_into().unwrap());
    let read = |name: &str| fs::read_to_string(Path::new(ROOT).join(name)).unwrap();
    assert!(read(".ci/run").lines().any(|line| line == tests));
    assert!(read(&tests).lines().any(|line| line.starts_with(&install)));

    let folder = folder();
    let [install, again, url, own, serve] = starts.try_into().unwrap();
    let console = folder
        .start(&exec(&install))
        .boots(DISC)
        .answer("linux")
        .boots(DISK)
        .answer("linux")
        .ends();
    assert_mentions(&console, &["hello from cidata", SYSTEM]);
    folder.start(&exec(&again)).boots(DISK);
    folder.start(&exec(&own)).boots(DISC).answer("reboot").boots(DISK);

    // The demo takes the arguments of `run`. Without any, booting.rs runs it.
    let arguments = again.strip_prefix("vhost-cdrom run").unwrap();
    folder.start(&format!("VHOST_CDROM='{PROGRAM}' exec '{ROOT}'/{demo} {arguments}")).boots(DISK);

    let nginx = Nginx::start();
    fs::copy(folder.0.path("installer.iso"), nginx.folder.path("files/installer.iso")).unwrap();
    let url = url.replace("https://example.org/installer.iso", &nginx.https("installer.iso"));
    assert!(!url.contains("example"));
    let trust = format!("XDG_CACHE_HOME=$PWD SSL_CERT_FILE='{}'", nginx.authority().display());
    folder.start(&format!("{trust} no_proxy='*' exec {url}")).boots(DISC);

    folder.add_unattended("first.iso");
    folder.0.sh("cp data.iso second.iso");
    let backend = folder.start(&exec(&serve));
    wait_until("it serves", || folder.0.path("cd.sock").exists());
    assert_mentions(
        &String::from_utf8_lossy(
            &Vmm::ready(&folder.0.path("cd.sock"), 2).scsi(&cdb::read_10(16, 1), 2048).good(),
        ),
        &["SMALL_INSTALLER"],
    );
    drop(backend);

    // The guest has read its kernel and initramfs from the first disc, and holds no lock.
    let printed = stdout_of(&mut folder.shell(&format!("{}\nwait $!", script.join("\n"))));
    assert_mentions(&printed, &["VM attached and booted", "second.iso", "volume \"DATA_CD\""]);
}
