//! `--prefetch`.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::process::Signal;

use crate::mock::{Answer, Mock, SECTORS};
use crate::support::backend::{Backend, PROGRAM};
use crate::support::cdb::read_10;
use crate::support::fixtures::{pattern, skip, stdout_of};
use crate::support::vmm::Vmm;
use crate::support::{assert_mentions, wait_until};
use crate::{MEDIUM_ERROR, MIB, User, assert_reads, attach, nginx_with};

const CHUNK_LEN: usize = 256 << 10;
/// A sector in the middle of the mock's file, which opening the image does not read.
const MIDDLE: u32 = 2048;
const PAUSE: &str = "waits until a read reaches the server";

fn start(user: &User, arguments: &[&str]) -> (Backend, Vmm) {
    let mut program = user.program();
    program.env("RUST_LOG", "debug").arg("--prefetch");
    attach(Backend::serve_as(program, arguments))
}

fn wait_for_log(backend: &Backend, text: &str) {
    wait_until(text, || backend.whole_log().contains(text));
}

fn wait_for_end(backend: &Backend, name: &str) {
    wait_for_log(backend, &format!("{name}\" has been prefetched"));
}

/// A prefetch begins with requests for less than a chunk. Reads ask for whole chunks.
fn is_first_of_prefetch(answer: &Answer) -> bool {
    (2..CHUNK_LEN).contains(&answer.range().len())
}

/// Starts a backend whose prefetch the server refuses, until the sector `MIDDLE` has been read.
/// From then on, `habit` changes the answers.
fn paused(
    mock: &Mock,
    user: &User,
    mut habit: impl FnMut(&mut Answer) + Send + 'static,
) -> (Backend, Vmm) {
    let mut is_refusing = true;
    mock.behave(move |_, answer| match is_refusing {
        true if is_first_of_prefetch(answer) => answer.status = 403,
        true => is_refusing = answer.range().start != MIDDLE as usize * 2048,
        false => habit(answer),
    });
    let (backend, vmm) = start(user, &[&mock.url]);
    wait_for_log(&backend, PAUSE);
    (backend, vmm)
}

/// How many different chunks the cache has.
fn chunks(user: &User) -> usize {
    let files = fs::read_dir(user.0.path("vhost-cdrom/url-cache-1")).unwrap().flatten();
    let names = files.map(|file| file.file_name().into_string().unwrap().replace("unread-", ""));
    BTreeSet::from_iter(names.filter(|name| !name.starts_with('.'))).len()
}

#[test]
fn the_rest_arrives_once_with_no_read_and_is_served_without_the_server() {
    let sectors = (16 << 10) + 5;
    let (nginx, user) = (nginx_with(sectors), User::new());
    let url = nginx.http("a.iso");
    assert_reads(&mut user.serve(&[&url]).1, 9000..9001);
    let (backend, mut vmm) = start(&user, &[&url]);
    wait_for_end(&backend, "a.iso");
    wait_until("its threads end", || !backend.process.has_thread("prefetch"));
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
    let (_backend, mut vmm) = start(&user, &[&mock.url, "--url-timeout=3600"]);
    wait_until("a request stalls", || stalls.load(Ordering::SeqCst));
    assert_reads(&mut vmm, 0..SECTORS);
}

#[test]
fn it_pauses_while_the_server_fails_and_resumes_after_a_read() {
    let (mock, user) = (Mock::start(), User::new());
    let (backend, mut vmm) = paused(&mock, &user, |_| {});
    assert!(chunks(&user) < 8);
    assert_reads(&mut vmm, MIDDLE..MIDDLE + 1);
    wait_for_end(&backend, "a.iso");
    mock.behave(|_, answer| answer.status = 403);
    assert_reads(&mut vmm, 0..SECTORS);
}

#[test]
fn a_file_that_changes_in_the_middle_of_a_chunk_is_not_mixed() {
    let (mock, user, mut is_new) = (Mock::start(), User::new(), false);
    let (backend, mut vmm) = paused(&mock, &user, move |answer| {
        is_new |= answer.range().start % CHUNK_LEN != 0;
        if is_new {
            answer.set("etag", "\"2\"");
            answer.body.fill(7);
        }
    });
    assert_reads(&mut vmm, MIDDLE..MIDDLE + 1);
    wait_for_log(&backend, "from another mirror or version");
    let answers = (0..SECTORS).step_by(32).map(|lba| (lba, vmm.scsi(&read_10(lba, 1), 2048)));
    let (good, failed): (Vec<_>, Vec<_>) = answers.partition(|(_, own)| own.status == 0);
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
    let (backend, mut vmm) = start(&user, &[&mock.url, "--url-timeout=600"]);
    wait_for_log(&backend, "asks to wait");
    assert_reads(&mut vmm, MIDDLE..MIDDLE + 1);
}

#[test]
fn a_new_mirror_is_compared_only_in_what_was_read_even_after_a_restart() {
    let (mock, user) = (Mock::start(), User::new());
    let (mut backend, mut vmm) = start(&user, &[&mock.url]);
    wait_for_end(&backend, "a.iso");
    assert_reads(&mut vmm, 25 * 128..25 * 128 + 1);
    backend.restart(Signal::KILL);
    let (backend, mut vmm) = attach(backend);
    wait_for_end(&backend, "a.iso");
    wait_until("it finds nothing to fetch", || !backend.process.has_thread("prefetch"));
    mock.behave(|_, answer| answer.set("etag", "\"2\""));
    user.0.sh("rm vhost-cdrom/*/*.unread-20");
    assert_reads(&mut vmm, 20 * 128..20 * 128 + 1);
    let asks_for = |chunk: usize| {
        let ranges = mock.requests().into_iter().filter_map(|request| {
            let (first, last) = request.split_once("bytes=")?.1.lines().next()?.split_once('-')?;
            Some(first.parse::<usize>().ok()?..=last.parse().ok()?)
        });
        ranges.into_iter().any(|range| range.contains(&(chunk * CHUNK_LEN)))
    };
    assert!(asks_for(25) && !asks_for(12), "{:?}", mock.requests());
    assert_reads(&mut vmm, 0..SECTORS);
}

#[test]
fn a_server_that_stops_sending_ranges_is_left_to_the_reads() {
    let (mock, user) = (Mock::start(), User::new());
    let (backend, mut vmm) = paused(&mock, &user, Answer::ignore_range);
    assert_reads(&mut vmm, MIDDLE..MIDDLE + 1);
    wait_for_log(&backend, "has stopped sending ranges");
    assert_reads(&mut vmm, 0..SECTORS);
}

#[test]
fn it_ends_when_the_disc_is_taken_out() {
    let (mock, user) = (Mock::start(), User::new());
    let (backend, _vmm) = paused(&mock, &user, |_| {});
    assert!(backend.process.has_thread("prefetch"));
    stdout_of(&mut backend.ctl("eject"));
    wait_until("its thread ends", || !backend.process.has_thread("prefetch"));
}

#[test]
fn files_share_half_of_the_cache_and_one_that_does_not_fit_waits_for_room() {
    let (nginx, user) = (nginx_with(3 << 10), User::new());
    nginx.folder.patterned("files/b.iso", 3 << 10);
    nginx.folder.patterned("files/large.iso", 5 << 10);
    let (backend, _vmm) = start(&user, &[&nginx.http("a.iso"), "--cache-size=16M"]);
    wait_for_end(&backend, "a.iso");
    for name in ["b.iso", "large.iso"] {
        stdout_of(backend.ctl("add").arg(nginx.http(name)));
    }
    assert_mentions(&backend.whole_log(), &["large.iso\" is not prefetched", "--cache-size"]);
    assert!(chunks(&user) < 36, "{}", chunks(&user));
    stdout_of(&mut backend.ctl("eject"));
    wait_for_end(&backend, "b.iso");
}

#[test]
fn it_leaves_room_on_the_disk_for_reads() {
    let (mock, user) = (Mock::start(), User::new());
    let on_small_disk = |program: &str| {
        let mut command = Command::new("unshare");
        let script = r#"mount -t tmpfs -o size=10M cache "$CACHE_DIRECTORY" && exec "$0" "$@""#;
        command.args(["-rm", "sh", "-c", script, program]).env("CACHE_DIRECTORY", user.0.root());
        command.env("no_proxy", "*").env("NO_PROXY", "*");
        command
    };
    if !on_small_disk("true").output().is_ok_and(|output| output.status.success()) {
        return skip("namespaces cannot be made");
    }
    let (backend, mut vmm) =
        attach(Backend::serve_as(on_small_disk(PROGRAM), [&mock.url, "--prefetch"]));
    wait_for_log(&backend, "its disk is nearly full");
    assert_reads(&mut vmm, 0..SECTORS);
}
