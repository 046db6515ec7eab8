//! Whole downloads: for a checksum, and from servers without ranges.

use serde_json::json;

use crate::mock::{Answer, Mock, SECTORS};
use crate::support::backend::PROGRAM;
use crate::support::fixtures::{failure, stdout_of};
use crate::support::qmp::Qmp;
use crate::support::{assert_mentions, wait_until};
use crate::{MIB, User, assert_reads, nginx_with};

#[test]
fn a_server_without_ranges_gets_one_whole_download_with_its_progress() {
    let (nginx, user) = (nginx_with(4096), User::new());
    let (backend, _) = user.serve(&["--allow-urls"]);
    let (mut qmp, url) = (Qmp::connect(&backend.control()), nginx.http("whole/a.iso"));
    for expected in [json!({ "done": 8 * MIB, "total": 8 * MIB }), json!(null)] {
        qmp.call("blockdev-change-medium", json!({ "id": "cd0", "filename": url }));
        let last = qmp.events.drain(..).rfind(|event| event["event"] == "DOWNLOAD_PROGRESS");
        assert_eq!(last.unwrap_or_default()["data"], expected);
    }
    let (_other, mut vmm) = user.serve(&[&url]);

    // `script` gives the program a terminal.
    for words in [
        format!("ctl --control {} insert", backend.control().display()),
        "inspect --cache c".into(),
    ] {
        let command = format!("{PROGRAM} {words} {url}?{}", words.len());
        let screen =
            user.0.sh(&format!("no_proxy=localhost TERM=xterm script -qec '{command}' /dev/null"));
        assert_mentions(&screen, &["Downloading", "of 8.00 MiB"]);
    }
    drop(nginx);
    assert_reads(&mut vmm, 0..4096);
}

#[test]
fn a_checksum_is_checked_before_the_disc_is_served() {
    let (nginx, user) = (nginx_with(4096), User::new());
    let sum = &nginx.folder.sh("sha256sum files/a.iso")[..64];
    let errors = failure(&mut user.inspect(&nginx.http(&format!("a.iso#sha256={:064}", 0))), 1);
    assert_mentions(&errors, &["another SHA-256", sum]);
    assert!(user.cache_size() < MIB);

    let url = nginx.http(&format!("a.iso#SHA256={}", sum.to_uppercase()));
    stdout_of(&mut user.inspect(&url));
    user.0.sh(&format!("printf x | dd of=$(ls vhost-cdrom/*/{sum}) conv=notrunc"));
    assert_reads(&mut user.serve(&[&url]).1, 0..32);
    drop(nginx);
    assert_reads(&mut user.serve(&[&url]).1, 0..4096);
}

#[test]
fn a_file_whose_change_would_go_unnoticed_is_downloaded_anew_each_time() {
    let habits: [fn(&mut Answer); 3] = [
        |answer| answer.remove("etag"),
        |answer| answer.set("etag", "W/\"1\""),
        |answer| {
            answer.ignore_range();
            answer.headers.clear();
        },
    ];
    let (mock, user) = (Mock::start(), User::new());
    for habit in habits {
        mock.behave(move |_, answer| habit(answer));
        let (_backend, mut vmm) = user.serve(&[&mock.url]);
        assert!(!mock.requests()[1].contains("range"));
        mock.behave(|_, answer| answer.status = 404);
        assert_reads(&mut vmm, 0..SECTORS);
    }
}

#[test]
fn a_broken_download_starts_again_twice() {
    for (breaks, succeeds) in [(2, true), (3, false)] {
        let (mock, user, mut count) = (Mock::start(), User::new(), 0);
        mock.behave(move |_, answer| {
            answer.ignore_range();
            answer.body.truncate(if count <= breaks { 999_999 } else { usize::MAX });
            count += 1;
        });
        match succeeds {
            true => assert_reads(&mut user.serve(&[&mock.url]).1, 0..SECTORS),
            false => assert_mentions(&failure(&mut user.inspect(&mock.url), 1), &["broke"]),
        }
    }
}

#[test]
fn whole_images_keep_to_the_limit_and_one_in_use_is_not_evicted() {
    let (nginx, user) = (nginx_with(5 << 10), User::new());
    nginx.folder.sparse("files/large.iso", 9 << 10);
    let inspect = |name: &str| {
        let mut command = user.inspect(&nginx.http(name));
        command.arg("--cache-size=16M");
        command
    };
    assert_mentions(
        &failure(&mut inspect("whole/large.iso"), 1),
        &["does not fit", "--cache-size"],
    );
    let holder = user.serve(&[&nginx.http("whole/a.iso")]);
    assert_mentions(&failure(&mut inspect("whole/a.iso?2"), 1), &["in use", "--cache-size"]);
    drop(holder);
    stdout_of(&mut inspect("whole/a.iso?2"));
    assert!(user.cache_size() < 11 * MIB);
}

#[test]
fn a_file_that_changes_during_its_download_is_refused() {
    let (mock, user, mut count) = (Mock::start(), User::new(), 0);
    mock.behave(move |_, answer| {
        answer.ignore_range();
        answer.set("etag", format!("\"{}\"", count / 2));
        count += 1;
    });
    assert_mentions(&failure(&mut user.inspect(&mock.url), 1), &["has changed"]);
    assert!(user.cache_size() < MIB);
}

#[test]
fn an_insert_whose_client_has_gone_changes_nothing() {
    let (mock, user) = (Mock::start(), User::new());
    let (backend, _) = user.serve(&["--allow-urls"]);
    let (asked, is_asked) = std::sync::mpsc::sync_channel(0);
    mock.behave(move |_, answer| {
        answer.ignore_range();
        _ = (asked.send(()), asked.send(()));
    });
    let clients =
        || user.0.sh(&format!("cat /proc/{}/task/*/comm || true", backend.process.0.id()));
    let mut qmp = Qmp::connect(&backend.control());
    qmp.begin("blockdev-change-medium", json!({ "id": "cd0", "filename": mock.url }));
    is_asked.recv().unwrap();
    drop((qmp, is_asked));
    wait_until("the command ends", || !clients().contains("control client"));
    assert!(backend.status()["medium"].is_null() && user.cache_size() < MIB);
}
