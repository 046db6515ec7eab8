//! Servers that drop, stall, lie and fail.

use crate::mock::{Answer, Mock, SECTORS};
use crate::support::cdb::{TEST_UNIT_READY, read_10};
use crate::support::fixtures::{failure, pattern, stdout_of};
use crate::support::vmm::{ABORT_TASK, ABORTED, OK, REQUEST, Scsi, lun};
use crate::support::{assert_mentions, wait_until};
use crate::{MEDIUM_ERROR, User, assert_reads};

fn stall(answer: &mut Answer) {
    answer.body.truncate(1000);
    answer.stalls = true;
}

fn change(answer: &mut Answer, etag: &str) {
    answer.set("etag", etag);
    answer.body.fill(7);
}

#[test]
fn passing_troubles_are_retried_from_where_they_struck() {
    let habits: [fn(&mut Answer); 4] = [
        |answer| answer.body.truncate(100_001),
        |answer| answer.status = 503,
        |answer| answer.status = 429,
        |answer| answer.hold(&answer.body.clone()[..answer.body.len().min(70_000)]),
    ];
    for habit in habits {
        let (mock, user, mut count) = (Mock::start(), User::new(), 0);
        mock.behave(move |_, answer| {
            count += 1;
            if count % 3 != 0 {
                habit(answer);
            }
        });
        let (backend, mut vmm) = user.serve(&[&mock.url]);
        assert_reads(&mut vmm, 0..SECTORS);
        assert_eq!(backend.log(), "");
    }
}

#[test]
fn a_stalled_connection_is_replaced() {
    let (mock, user, mut is_first) = (Mock::start(), User::new(), true);
    let (_backend, mut vmm) = user.serve(&["--url-timeout=10", &mock.url]);
    mock.behave(move |_, answer| {
        if std::mem::take(&mut is_first) {
            stall(answer)
        }
    });
    assert_reads(&mut vmm, 2048..2080);
    assert_mentions(&mock.requests()[1], &[&format!("bytes={}-", 2048 * 2048 + 1000)]);
}

#[test]
fn a_lasting_trouble_gives_medium_error_and_the_drive_recovers() {
    type Case = (fn(&mut Answer), &'static str);
    let cases: [Case; 9] = [
        (stall, "gave up after 6s"),
        (|answer| answer.body.clear(), "gave up after 6s"),
        (|answer| answer.drips = true, "too slow"),
        (|answer| answer.status = 500, "500"),
        (|answer| answer.status = 404, "no such file"),
        (|answer| answer.set("content-range", "bytes 7-9/8388608"), "another range"),
        (|answer| change(answer, "\"2\""), "has changed"),
        (|answer| answer.set("etag", "W/\"2\""), "has changed"),
        (|answer| answer.redirect("/a.iso"), "redirects over 10 times"),
    ];
    let check = |(habit, cause): Case| {
        let (mock, user) = (Mock::start(), User::new());
        let (backend, mut vmm) = user.serve(&["--url-timeout=6", &mock.url]);
        mock.behave(move |_, answer| habit(answer));
        let read = read_10(2048, 1);
        assert_eq!(vmm.scsi(&read, 2048).sense_code(), MEDIUM_ERROR, "{cause}");
        assert_mentions(&backend.log(), &[&mock.url, cause]);
        mock.behave(|_, _| {});
        wait_until("the read succeeds", || vmm.scsi(&read, 2048).status == 0);
        assert_reads(&mut vmm, 2048..2200);
    };
    std::thread::scope(|scope| {
        cases.into_iter().for_each(|case| drop(scope.spawn(move || check(case))))
    });
}

/// The server never answers in this test's time, so whatever waits for it fails the test.
#[test]
fn a_stalled_image_holds_up_nothing_else_and_its_reads_can_be_aborted() {
    let (mock, user) = (Mock::start(), User::new());
    let local = user.0.patterned("local.iso", 64);
    let (backend, mut vmm) =
        user.serve(&["--url-timeout=3600", &mock.url, local.to_str().unwrap()]);
    vmm.run(Scsi::new(TEST_UNIT_READY, 0).to(1));
    mock.behave(|_, answer| stall(answer));
    let read = |tag| Scsi::new(&read_10(2048, 1), 2048).tagged(tag);
    let [first, second, third] = [1, 2, 3].map(|tag| vmm.send(read(tag)));
    wait_until("the server is asked", || !mock.requests().is_empty());

    assert!(vmm.run(Scsi::new(&read_10(9, 1), 2048).to(1)).good() == pattern(9..10));
    vmm.scsi(TEST_UNIT_READY, 0).good();
    assert_mentions(&stdout_of(&mut backend.ctl("status")), &[&mock.url]);
    for (tag, sent) in [(1, first), (2, second)] {
        assert_eq!(vmm.manage(ABORT_TASK, lun(0, 0), tag), OK);
        assert_eq!(vmm.answer(sent).response, ABORTED);
    }
    let base = vmm.stop_queue(REQUEST);
    assert!(vmm.is_used(&third));

    let healthy = Mock::start();
    stdout_of(backend.ctl("insert").arg(&healthy.url));
    vmm.start_queue(REQUEST, base);
    vmm.send_call(REQUEST);
    vmm.scsi(TEST_UNIT_READY, 0).sense_code();
    assert_reads(&mut vmm, 2048..2049);
}

#[test]
fn reads_keep_to_one_mirror_until_it_fails() {
    let ([portal, first, second], user) = ([(); 3].map(|()| Mock::start()), User::new());
    let lead_to = |url: String| portal.behave(move |_, answer| answer.redirect(&url));
    lead_to(first.url.clone());
    let (_backend, mut vmm) = user.serve(&[&portal.url]);
    lead_to(second.url.clone());
    assert_reads(&mut vmm, 1024..1025);
    assert!(portal.requests().is_empty());
    first.behave(|_, answer| answer.status = 403);
    assert_reads(&mut vmm, 2048..2049);
    second.behave(|_, answer| answer.status = 503);
    first.behave(|_, _| {});
    lead_to(first.url.clone());
    assert_reads(&mut vmm, 3072..3073);

    lead_to("file:///dev/zero".into());
    assert_mentions(&failure(&mut user.inspect(&portal.url), 1), &["no HTTP URL"]);
}
