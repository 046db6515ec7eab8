//! `--prefetch`.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::mock::{Answer, Mock, SECTORS};
use crate::support::backend::Backend;
use crate::support::cdb::read_10;
use crate::support::fixtures::{pattern, stdout_of};
use crate::support::vmm::Vmm;
use crate::support::{assert_mentions, wait_until};
use crate::{MEDIUM_ERROR, MIB, User, assert_reads, attach, nginx_with};

const CHUNK_LEN: usize = 256 << 10;

/// A prefetch begins with requests for less than a chunk. Reads ask for whole chunks.
fn is_first_of_prefetch(answer: &Answer) -> bool {
    (2..CHUNK_LEN).contains(&answer.range().len())
}

/// Starts a backend whose prefetch the server refuses.
fn paused(mock: &Mock, user: &User) -> (Backend, Vmm) {
    mock.behave(|_, answer| {
        if is_first_of_prefetch(answer) {
            answer.status = 403;
        }
    });
    let mut program = user.program();
    program.env("RUST_LOG", "debug");
    let (backend, vmm) = attach(Backend::serve_as(program, [&mock.url, "--prefetch"]));
    wait_until("it pauses", || {
        backend.whole_log().contains("waits until a read reaches the server")
    });
    (backend, vmm)
}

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
    let stalls = Arc::new(AtomicBool::new(false));
    let own = Arc::clone(&stalls);
    mock.behave(move |_, answer| {
        if is_first_of_prefetch(answer) {
            own.store(true, Ordering::SeqCst);
            (answer.body, answer.stalls) = (Vec::new(), true);
        }
    });
    let (_backend, mut vmm) = user.serve(&[&mock.url, "--prefetch", "--url-timeout=3600"]);
    wait_until("a request stalls", || stalls.load(Ordering::SeqCst));
    assert_reads(&mut vmm, 0..SECTORS);
}

#[test]
fn it_pauses_while_the_server_fails_and_resumes_after_a_read() {
    let (mock, user) = (Mock::start(), User::new());
    let (_backend, mut vmm) = paused(&mock, &user);
    assert!(chunks(&user) < 8);
    mock.behave(|_, _| {});
    assert_reads(&mut vmm, 2048..2049);
    wait_for_chunks(&user, SECTORS);
    mock.behave(|_, answer| answer.status = 403);
    assert_reads(&mut vmm, 0..SECTORS);
}

#[test]
fn a_file_that_changes_in_the_middle_of_a_chunk_is_not_mixed() {
    let (mock, user) = (Mock::start(), User::new());
    let (backend, mut vmm) = paused(&mock, &user);
    let mut is_new = false;
    mock.behave(move |_, answer| {
        is_new |= answer.range().start % CHUNK_LEN != 0;
        if is_new {
            answer.set("etag", "\"2\"");
            answer.body.fill(7);
        }
    });
    assert_reads(&mut vmm, 2048..2049);
    wait_until("the change is seen", || {
        backend.whole_log().contains("from another mirror or version")
    });
    let answers =
        Vec::from_iter((0..SECTORS).step_by(32).map(|lba| (lba, vmm.scsi(&read_10(lba, 1), 2048))));
    let (good, failed): (Vec<_>, Vec<_>) =
        answers.into_iter().partition(|(_, own)| own.status == 0);
    assert!(good.iter().all(|(lba, answer)| answer.data == pattern(*lba..lba + 1)));
    assert_eq!(failed.into_iter().next().unwrap().1.sense_code(), MEDIUM_ERROR);
}

#[test]
fn a_server_that_tells_the_prefetch_to_wait_still_serves_reads() {
    let (mock, user) = (Mock::start(), User::new());
    mock.behave(|_, answer| {
        if is_first_of_prefetch(answer) {
            answer.status = 429;
            answer.set("retry-after", 3600);
        }
    });
    let (backend, mut vmm) = user.serve(&[&mock.url, "--prefetch", "--url-timeout=600"]);
    wait_until("it pauses", || backend.log().contains("asks to wait"));
    assert_reads(&mut vmm, 2048..2049);
}

#[test]
fn a_new_mirror_is_compared_only_in_what_was_read() {
    let (mock, user) = (Mock::start(), User::new());
    let (_backend, mut vmm) = user.serve(&[&mock.url, "--prefetch"]);
    wait_for_chunks(&user, SECTORS);
    user.0.sh("rm vhost-cdrom/*/*.20");
    mock.behave(|_, answer| answer.set("etag", "\"2\""));
    assert_reads(&mut vmm, 20 * 128..20 * 128 + 1);
    let asks_for = |chunk: usize| {
        let ranges = mock.requests().into_iter().filter_map(|request| {
            let (first, last) = request.split_once("bytes=")?.1.lines().next()?.split_once('-')?;
            Some(first.parse::<usize>().ok()?..=last.parse().ok()?)
        });
        ranges.into_iter().any(|range| range.contains(&(chunk * CHUNK_LEN)))
    };
    assert!(asks_for(0) && !asks_for(12), "{:?}", mock.requests());
    assert_reads(&mut vmm, 0..SECTORS);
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
    let (backend, _vmm) = paused(&mock, &user);
    assert!(backend.process.has_thread("prefetch"));
    stdout_of(&mut backend.ctl("eject"));
    wait_for_end_of_prefetch(&backend);
}

#[test]
fn files_are_prefetched_only_up_to_half_of_the_cache() {
    let (nginx, user) = (nginx_with(3 << 10), User::new());
    nginx.folder.patterned("files/b.iso", 3 << 10);
    let urls = ["a.iso", "b.iso"].map(|name| nginx.http(name));
    let (backend, _vmm) = user.serve(&[&urls[0], &urls[1], "--prefetch", "--cache-size=16M"]);
    assert_mentions(&backend.log(), &["b.iso\" is not prefetched", "--cache-size"]);
    wait_for_end_of_prefetch(&backend);
    assert!((24..36).contains(&chunks(&user)), "{}", chunks(&user));
}
