//! Unusual answers that RFC 9110 allows a server.

use std::ops::Range;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use crate::mock::{Answer, Mock, SECTORS};
use crate::support::assert_mentions;
use crate::support::cdb::read_10;
use crate::support::fixtures::{failure, pattern};
use crate::{MEDIUM_ERROR, User, assert_reads};

const LEN: usize = SECTORS as usize * 2048;

fn send_range(answer: &mut Answer, range: Range<usize>) {
    let sectors = pattern((range.start / 2048) as u32..range.end.div_ceil(2048) as u32);
    answer.hold(&sectors[range.start % 2048..][..range.len()]);
    answer.set("content-range", format!("bytes {}-{}/{LEN}", range.start, range.end - 1));
}

#[test]
fn a_range_may_come_in_another_form() {
    let habits: [fn(&mut Answer, Range<usize>); 5] = [
        |answer, asked| send_range(answer, asked.start..asked.end.min(asked.start + 100_001)),
        |answer, asked| {
            send_range(answer, asked.start.saturating_sub(70_001)..LEN.min(asked.end + 5))
        },
        |answer, asked| {
            answer.set("content-range", format!("bytes {}-{}/*", asked.start, asked.end - 1))
        },
        |answer, asked| {
            let head = format!(
                "\r\n--cut\r\nContent-Type: a/b\r\nContent-Range: bytes {}-{}/{LEN}\r\n\r\n",
                asked.start,
                asked.end - 1
            );
            answer.hold(&[head.as_bytes(), &answer.body, b"\r\n--cut--\r\n"].concat());
            answer.remove("content-range");
            answer.set("content-type", "multipart/byteranges; boundary=cut");
        },
        |answer, _| {
            answer.ignore_range();
            answer.status = 203;
        },
    ];
    for habit in habits {
        let (mock, user) = (Mock::start(), User::new());
        let (backend, mut vmm) = user.serve(&[&mock.url]);
        mock.behave(move |_, answer| habit(answer, answer.range()));
        assert_reads(&mut vmm, 3000..SECTORS);
        assert_eq!(backend.log(), "");
        assert_reads(&mut User::new().serve(&[&mock.url]).1, 3000..3001);
    }
}

#[test]
fn a_whole_file_in_place_of_a_range_is_kept() {
    let (mock, user) = (Mock::start(), User::new());
    let (_backend, mut vmm) = user.serve(&[&mock.url]);
    mock.behave(|_, answer| answer.ignore_range());
    assert_reads(&mut vmm, 2048..2049);
    mock.behave(|_, answer| answer.status = 404);
    assert_reads(&mut vmm, 0..SECTORS);
}

#[test]
fn a_content_coding_is_never_served_as_the_disc() {
    let (mock, user) = (Mock::start(), User::new());
    let (backend, mut vmm) = user.serve(&[&mock.url]);
    mock.behave(|_, answer| answer.set("content-encoding", "br"));
    assert_eq!(vmm.scsi(&read_10(2048, 1), 2048).sense_code(), MEDIUM_ERROR);
    for errors in [backend.log(), failure(&mut user.inspect(&mock.url), 1)] {
        assert_mentions(&errors, &[&mock.url, "content coding \"br\""]);
    }
}

#[test]
fn no_request_comes_before_retry_after() {
    let check = |status: u16, retry_after: &'static str| {
        let (mock, user, (sender, times)) = (Mock::start(), User::new(), mpsc::channel());
        let (_backend, mut vmm) = user.serve(&[&mock.url]);
        let mut is_first = true;
        mock.behave(move |_, answer| {
            sender.send(Instant::now()).unwrap();
            if std::mem::take(&mut is_first) {
                answer.status = status;
                answer.set("date", "Sun, 06 Nov 1994 08:49:36 GMT");
                answer.set("retry-after", retry_after);
            }
        });
        assert_reads(&mut vmm, 2048..2049);
        let [first, second] = [(); 2].map(|()| times.recv().unwrap());
        assert!(second - first >= Duration::from_secs(1), "{retry_after}");
    };
    // The dates are the examples of RFC 9110, 5.6.7.
    std::thread::scope(|scope| {
        scope.spawn(|| check(429, "1"));
        scope.spawn(|| check(503, "Sun, 06 Nov 1994 08:49:37 GMT"));
        scope.spawn(|| check(503, "Sunday, 06-Nov-94 08:49:37 GMT"));
        scope.spawn(|| check(408, "Sun Nov  6 08:49:37 1994"));
    });
}

#[test]
fn a_retry_after_beyond_the_timeout_is_an_error() {
    for retry_after in ["86400", "99999999999999999999999", "Fri, 31 Dec 2100 23:59:59 GMT"] {
        let (mock, user) = (Mock::start(), User::new());
        mock.behave(move |_, answer| {
            answer.status = 503;
            answer.set("retry-after", retry_after);
        });
        let errors = failure(&mut user.inspect(&mock.url), 1);
        assert_mentions(&errors, &[&mock.url, "503", "asks to wait", "--url-timeout"]);
        assert_eq!(mock.requests().len(), 1);
    }
}
