//! `--prefetch`.

use std::fs;

use crate::mock::{Mock, SECTORS};
use crate::support::backend::Backend;
use crate::support::cdb::read_10;
use crate::support::fixtures::stdout_of;
use crate::support::{assert_mentions, wait_until};
use crate::{MEDIUM_ERROR, MIB, User, assert_reads, nginx_with};

const CHUNK_LEN: usize = 256 << 10;
const LAST: u32 = SECTORS - 1;

fn wait_for_end_of_prefetch(backend: &Backend) {
    wait_until("the prefetch ends", || !backend.process.has_thread("prefetch"));
}

fn chunks(user: &User) -> usize {
    let files = fs::read_dir(user.0.path("vhost-cdrom/url-cache-1")).unwrap().flatten();
    files.filter(|file| file.path().extension().is_some()).count()
}

fn wait_for_chunks(user: &User, sectors: u32) {
    wait_until("all chunks are cached", || {
        chunks(user) == (sectors as usize * 2048).div_ceil(CHUNK_LEN)
    });
}

#[test]
fn the_rest_arrives_once_with_no_read_and_is_served_without_the_server() {
    let sectors = (16 << 10) + 5;
    let (nginx, user) = (nginx_with(sectors), User::new());
    let url = nginx.http("a.iso");
    assert_reads(&mut user.serve(&[&url]).1, 9000..9001);
    let (backend, mut vmm) = user.serve(&[&url, "--prefetch"]);
    wait_for_chunks(&user, sectors);
    wait_for_end_of_prefetch(&backend);
    assert!(nginx.sent().iter().sum::<u64>() < 33 * MIB, "{:?}", nginx.sent());
    drop(nginx);
    assert_reads(&mut vmm, 0..sectors);
}

#[test]
fn a_read_does_not_wait_for_a_chunk_that_is_being_prefetched() {
    let (mock, user) = (Mock::start(), User::new());
    // Only a prefetch asks for less than a chunk, beside the probe.
    mock.behave(|_, answer| {
        if (2..CHUNK_LEN).contains(&answer.range().len()) {
            (answer.body, answer.stalls) = (Vec::new(), true);
        }
    });
    let (_backend, mut vmm) = user.serve(&[&mock.url, "--prefetch", "--url-timeout=3600"]);
    let is_prefetch =
        |request: &&String| request.contains("bytes=") && !request.contains("bytes=0-0");
    wait_until("three requests stall", || mock.requests().iter().filter(is_prefetch).count() > 3);
    assert_reads(&mut vmm, 0..SECTORS);
}

#[test]
fn it_pauses_while_the_server_fails_and_resumes_after_a_read() {
    let (mock, user) = (Mock::start(), User::new());
    mock.behave(|_, answer| {
        if (8 * CHUNK_LEN..24 * CHUNK_LEN).contains(&answer.range().start) {
            answer.status = 403;
        }
    });
    let (backend, mut vmm) = user.serve(&[&mock.url, "--prefetch"]);
    let pauses = || backend.log().matches("waits until a read reaches the server again").count();
    wait_until("each connection has paused", || pauses() == 3);
    mock.behave(|_, _| {});
    assert_reads(&mut vmm, 2048..2049);
    wait_for_chunks(&user, SECTORS);
    mock.behave(|_, answer| answer.status = 403);
    assert_reads(&mut vmm, 0..SECTORS);
}

#[test]
fn it_stores_nothing_of_another_version() {
    let (mock, user) = (Mock::start(), User::new());
    let mut is_new = false;
    mock.behave(move |_, answer| {
        // The change comes in the middle of a chunk, which no read of the guest begins at.
        is_new |= answer.range().start > 4 * CHUNK_LEN && answer.range().start % CHUNK_LEN != 0;
        if is_new {
            answer.set("etag", "\"2\"");
            answer.body.fill(7);
        }
    });
    let (backend, mut vmm) = user.serve(&[&mock.url, "--prefetch"]);
    wait_until("the change is seen", || backend.log().contains("has changed on the server"));
    for lba in (0..SECTORS).step_by(64) {
        let reply = vmm.scsi(&read_10(lba, 1), 2048);
        assert!(reply.data != [7; 2048], "at {lba}");
    }
    assert_eq!(vmm.scsi(&read_10(LAST - 512, 1), 2048).sense_code(), MEDIUM_ERROR);
}

#[test]
fn a_server_that_stops_sending_ranges_is_still_prefetched() {
    let (mock, user) = (Mock::start(), User::new());
    mock.behave(|_, answer| {
        if answer.range().start > 4 * CHUNK_LEN && answer.range().start < 24 * CHUNK_LEN {
            answer.ignore_range();
        }
    });
    let (_backend, mut vmm) = user.serve(&[&mock.url, "--prefetch"]);
    wait_for_chunks(&user, SECTORS);
    mock.behave(|_, answer| answer.status = 403);
    assert_reads(&mut vmm, 0..SECTORS);
}

#[test]
fn it_ends_when_the_disc_is_taken_out() {
    let (mock, user) = (Mock::start(), User::new());
    mock.behave(|_, answer| {
        if (8 * CHUNK_LEN..24 * CHUNK_LEN).contains(&answer.range().start) {
            answer.status = 403;
        }
    });
    let (backend, _vmm) = user.serve(&[&mock.url, "--prefetch"]);
    wait_until("it has paused", || backend.log().contains("waits until"));
    assert!(backend.process.has_thread("prefetch"));
    stdout_of(&mut backend.ctl("eject"));
    wait_for_end_of_prefetch(&backend);
}

#[test]
fn a_file_that_would_crowd_the_cache_is_served_with_a_warning_instead() {
    let (nginx, user) = (nginx_with(5 << 10), User::new());
    let (backend, mut vmm) = user.serve(&[&nginx.http("a.iso"), "--prefetch", "--cache-size=16M"]);
    assert_mentions(&backend.log(), &["is not prefetched", "--cache-size"]);
    assert!(!backend.process.has_thread("prefetch"));
    assert_reads(&mut vmm, 3000..3001);
}
