//! What is fetched, and what is kept.

use std::process::Command;

use rustix::process::Signal;

use crate::mock::Mock;
use crate::support::cdb::read_10;
use crate::support::fixtures::{failure, stdout_of};
use crate::support::{assert_mentions, wait_until};
use crate::{MEDIUM_ERROR, MIB, User, assert_reads, attach, nginx_with};

#[test]
fn scattered_reads_fetch_little_and_reads_in_order_take_few_requests() {
    let (nginx, user) = (nginx_with(32 << 10), User::new());
    let (_backend, mut vmm) = user.serve(&[&nginx.http("a.iso")]);
    [30_000, 20_000, 25_000].into_iter().for_each(|lba| assert_reads(&mut vmm, lba..lba + 1));
    assert!(nginx.sent().iter().sum::<u64>() < 2 * MIB, "{:?}", nginx.sent());

    assert_reads(&mut vmm, 0..32 << 10);
    // Each byte once, and the one that is asked for first.
    wait_until("nginx has logged it all", || nginx.sent().iter().sum::<u64>() > 64 * MIB);
    assert_eq!(nginx.sent().iter().sum::<u64>(), 64 * MIB + 1);
    assert!(nginx.sent().len() < 50, "{:?}", nginx.sent());
}

#[test]
fn the_cache_outlasts_a_kill_is_shared_and_mends_itself() {
    let (mock, user) = (Mock::start(), User::new());
    let (mut backend, mut vmm) = user.serve(&[&mock.url]);
    assert_reads(&mut vmm, 0..4096);
    mock.behave(|_, _| {});
    backend.restart(Signal::KILL);
    for (_backend, mut vmm) in [attach(backend), user.serve(&[&mock.url])] {
        assert_reads(&mut vmm, 0..4096);
    }
    assert!(mock.requests().iter().all(|request| request.contains("bytes=0-0")));

    user.0.sh("cd vhost-cdrom/*; truncate -s 9 *.3; printf x | dd of=$(ls *.4) conv=notrunc");
    assert_reads(&mut user.serve(&[&mock.url]).1, 0..4096);
}

#[test]
fn a_chunk_that_is_damaged_or_removed_after_its_first_read_is_fetched_again() {
    let (mock, user) = (Mock::start(), User::new());
    let (_backend, mut vmm) = user.serve(&[&mock.url]);
    assert_reads(&mut vmm, 0..4096);
    user.0.sh("cd vhost-cdrom/*; rm *.3; printf x | dd of=$(ls *.4) conv=notrunc");
    mock.behave(|_, _| {});
    assert_reads(&mut vmm, 0..4096);
    assert!((1..=2).contains(&mock.requests().len()), "{:?}", mock.requests());
}

#[test]
fn an_image_larger_than_the_cache_is_read_within_its_limit() {
    let (nginx, user) = (nginx_with(24 << 10), User::new());
    user.0.file("vhost-cdrom/notes", "mine");
    let (_backend, mut vmm) = user.serve(&["--cache-size", "16M", &nginx.http("a.iso")]);
    for start in (0..24).chain(0..2) {
        assert_reads(&mut vmm, start << 10..(start + 1) << 10);
    }
    let size = user.0.sh("find . -type f -printf '%s\\n' 2>/dev/null || true");
    let size: u64 = size.lines().map(|line| line.parse::<u64>().unwrap()).sum();
    assert!((8 * MIB..=16 * MIB).contains(&size), "{size}");
    assert_eq!(user.0.sh("cat vhost-cdrom/notes"), "mine");
}

#[test]
fn a_file_that_changes_is_never_mixed_with_the_old_one() {
    let (nginx, user) = (nginx_with(4096), User::new());
    let (backend, mut vmm) = user.serve(&[&nginx.http("a.iso")]);
    let state = user.0.path("state");
    stdout_of(backend.ctl("save").arg(&state));
    nginx.folder.file("files/a.iso", vec![7; 4096 * 2048]);
    nginx.folder.sh("touch -d tomorrow files/a.iso");

    assert_reads(&mut vmm, 0..32);
    assert_eq!(vmm.scsi(&read_10(3000, 1), 2048).sense_code(), MEDIUM_ERROR);
    assert_mentions(&backend.log(), &["has changed on the server"]);
    let errors = failure(backend.ctl("restore").arg(&state), 1);
    assert_mentions(&errors, &["has changed since"]);

    stdout_of(&mut backend.ctl(&format!("insert {}", nginx.http("a.iso"))));
    vmm.scsi(&read_10(0, 1), 2048).sense_code();
    for lba in [0, 3000] {
        assert!(vmm.scsi(&read_10(lba, 1), 2048).good() == [7; 2048]);
    }
}

#[test]
fn a_cache_on_nfs_evicts_all_but_what_is_in_use() {
    let (nginx, user) = (nginx_with(5 << 10), User::new());
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/urls/nfs_shim.rs");
    let shim = user.0.path("nfs.so");
    stdout_of(Command::new("rustc").args(["--edition=2024", source, "-o"]).arg(&shim));
    let mut inspect = user.inspect(&nginx.http("whole/a.iso?2"));
    inspect.arg("--cache-size=16M").env("LD_PRELOAD", shim);
    let holder = user.serve(&[&nginx.http("whole/a.iso")]);
    assert_mentions(&failure(&mut inspect, 1), &["in use"]);
    drop(holder);
    stdout_of(&mut inspect);
}

#[test]
fn what_was_read_from_an_earlier_mirror_is_still_compared_after_a_restart() {
    let (mock, user) = (Mock::start(), User::new());
    let (mut backend, mut vmm) = user.serve(&[&mock.url]);
    assert_reads(&mut vmm, 1280..1281);
    mock.behave(|_, answer| answer.set("etag", "\"2\""));
    assert_reads(&mut vmm, 2560..2561);
    backend.restart(Signal::KILL);
    let (_backend, mut vmm) = attach(backend);

    // The third version differs only in the sector that the first mirror sent.
    mock.behave(|_, answer| {
        answer.set("etag", "\"3\"");
        if answer.range().contains(&(1280 * 2048)) {
            let at = 1280 * 2048 - answer.range().start;
            answer.body[at] ^= 1;
        }
    });
    assert_eq!(vmm.scsi(&read_10(3200, 1), 2048).sense_code(), MEDIUM_ERROR);
}
