//! Mirrors and server pools, which have one file under several validators, or several versions.

use crate::mock::{Answer, Mock, SECTORS};
use crate::support::assert_mentions;
use crate::support::cdb::read_10;
use crate::support::fixtures::{failure, pattern, stdout_of};
use crate::{MEDIUM_ERROR, User, assert_reads};

const DATES: [&str; 2] = ["Tue, 14 Nov 2023 22:13:20 GMT", "Wed, 15 Nov 2023 01:00:00 GMT"];

/// A redirector that leads to the first of two mirrors. The second has its own ETag.
fn network() -> [Mock; 3] {
    let [portal, first, second] = [(); 3].map(|()| Mock::start());
    lead(&portal, &first);
    second.behave(|_, answer| answer.set("etag", "\"second\""));
    [portal, first, second]
}

fn lead(portal: &Mock, mirror: &Mock) {
    let url = mirror.url.clone();
    portal.behave(move |_, answer| answer.redirect(&url));
}

/// Inverts the first byte of a sector, if the answer holds it.
fn alter(answer: &mut Answer, sector: usize) {
    let start = answer.range().start;
    if let Some(byte) = (sector * 2048).checked_sub(start).and_then(|at| answer.body.get_mut(at)) {
        *byte ^= 0xff;
    }
}

fn with_checksum(user: &User, url: &str) -> String {
    user.0.patterned("a.iso", SECTORS);
    format!("{url}#sha256={}", &user.0.sh("sha256sum a.iso")[..64])
}

#[test]
fn reads_fail_over_to_a_mirror_with_its_own_etag() {
    let habits: [fn(&mut Answer); 7] = [
        |answer| answer.status = 404,
        |answer| answer.status = 503,
        |answer| answer.status = 412,
        |answer| answer.status = 416,
        |answer| answer.body.truncate(1000),
        |answer| answer.set("content-range", "bytes 0-9/10"),
        |answer| {
            answer.status = 429;
            answer.set("retry-after", 3600);
        },
    ];
    for habit in habits {
        let ([portal, first, second], user) = (network(), User::new());
        let (backend, mut vmm) = user.serve(&[&portal.url]);
        assert_reads(&mut vmm, 1024..1025);
        first.behave(move |_, answer| habit(answer));
        lead(&portal, &second);
        assert_reads(&mut vmm, 2048..2400);
        assert_reads(&mut vmm, 1024..1025);
        assert_eq!(backend.log(), "");
    }
}

#[test]
fn a_mirror_that_lacks_the_file_at_the_start_is_passed_over() {
    let ([portal, first, second], user) = (network(), User::new());
    first.behave(|_, answer| answer.status = 404);
    let mut urls = [first.url.clone(), second.url.clone()].into_iter().cycle();
    portal.behave(move |_, answer| answer.redirect(&urls.next().unwrap()));
    assert_reads(&mut user.serve(&[&portal.url]).1, 2048..2049);
}

#[test]
fn a_mirror_that_differs_in_one_byte_that_we_have_is_not_used() {
    let check = |etag: &'static str, is_restarted: bool| {
        let ([portal, first, second], user) = (network(), User::new());
        let serve = || user.serve(&["--url-timeout=6", &portal.url]);
        let (mut backend, mut vmm) = serve();
        assert_reads(&mut vmm, 0..1500);
        match is_restarted {
            true => (backend, vmm) = serve(),
            // The chunk has been evicted, but the guest still has it.
            false => drop(user.0.sh("rm vhost-cdrom/*/*.5")),
        }
        first.behave(|_, answer| answer.status = 404);
        second.behave(move |_, answer| {
            answer.set("etag", etag);
            alter(answer, 700);
        });
        lead(&portal, &second);
        assert_eq!(vmm.scsi(&read_10(3000, 1), 2048).sense_code(), MEDIUM_ERROR);
        assert_mentions(&backend.log(), &[&portal.url, "another version"]);
    };
    std::thread::scope(|scope| {
        scope.spawn(|| check("\"second\"", false));
        scope.spawn(|| check("\"second\"", true));
        // An ETag means nothing on another server, so an equal one proves nothing.
        scope.spawn(|| check("\"1\"", false));
    });
}

#[test]
fn versions_that_agree_in_what_we_had_are_not_mixed_later() {
    let ([portal, first, second], user) = (network(), User::new());
    let (_backend, mut vmm) = user.serve(&["--url-timeout=6", &portal.url]);
    first.behave(|_, answer| answer.status = 404);
    second.behave(|_, answer| {
        answer.set("etag", "\"second\"");
        alter(answer, 2048);
    });
    lead(&portal, &second);
    assert!(vmm.scsi(&read_10(2048, 1), 2048).good() != pattern(2048..2049));

    first.behave(|_, _| {});
    second.behave(|_, answer| answer.status = 404);
    lead(&portal, &first);
    assert_eq!(vmm.scsi(&read_10(3000, 1), 2048).sense_code(), MEDIUM_ERROR);
    // The cache has kept them apart too.
    assert_reads(&mut user.serve(&[&portal.url]).1, 2048..2049);
}

#[test]
fn servers_behind_one_name_may_differ_in_etag_or_date() {
    let habits: [fn(&mut Answer, usize); 6] = [
        |answer, count| answer.set("etag", format!("\"{}\"", count % 3)),
        |answer, count| answer.set("etag", format!("\"{}\"", count > 3)),
        |answer, count| answer.set("last-modified", DATES[count % 2]),
        |answer, count| {
            answer.ignore_range();
            answer.set("etag", format!("\"{}\"", count % 2));
        },
        // One of the servers has another version.
        |answer, count| {
            answer.set("etag", format!("\"{}\"", count % 2));
            answer.body.iter_mut().for_each(|byte| *byte ^= (count % 2) as u8);
        },
        // The date is that of the answer.
        |answer, count| {
            answer.remove("etag");
            for name in ["date", "last-modified"] {
                answer.set(name, format!("Tue, 14 Nov 2023 22:13:{:02} GMT", count % 60));
            }
        },
    ];
    for habit in habits {
        let (mock, user, mut count) = (Mock::start(), User::new(), 0);
        mock.behave(move |_, answer| {
            habit(answer, count);
            count += 1;
        });
        let (backend, mut vmm) = user.serve(&[&mock.url]);
        assert_reads(&mut vmm, 0..SECTORS);
        assert_eq!(backend.log(), "");
    }
}

#[test]
fn a_checksum_makes_etags_irrelevant() {
    let (mock, user, mut count) = (Mock::start(), User::new(), 0);
    mock.behave(move |_, answer| {
        count += 1;
        answer.set("etag", format!("\"{count}\""));
        answer.body.truncate(1_000_000);
    });
    assert_reads(&mut user.serve(&[&with_checksum(&user, &mock.url)]).1, 0..SECTORS);
}

#[test]
fn a_whole_download_starts_again_on_another_mirror() {
    let ([portal, first, second], user) = (network(), User::new());
    let mut urls = [first.url.clone()].into_iter();
    let later = second.url.clone();
    portal.behave(move |_, answer| answer.redirect(&urls.next().unwrap_or(later.clone())));
    let mut count = 0;
    first.behave(move |_, answer| {
        answer.ignore_range();
        answer.body = vec![7; 999_999];
        answer.status = if count < 2 { 200 } else { 503 };
        count += 1;
    });
    assert_reads(&mut user.serve(&[&portal.url]).1, 0..SECTORS);
}

#[test]
fn an_expired_link_is_signed_anew_by_the_original_url() {
    let refusals: [fn(&mut Answer); 4] = [
        |answer| answer.status = 400,
        |answer| answer.status = 403,
        |answer| answer.status = 410,
        |answer| {
            (answer.status, answer.headers) = (200, Vec::new());
            answer.hold(b"<html>This link has expired</html>");
        },
    ];
    for (refuse, status) in refusals.into_iter().zip([301, 303, 307, 308]) {
        let ([portal, store, _], user) = (network(), User::new());
        let sign = |signature: u32| {
            let url = format!("//{}/b/../a.iso?signature={signature}", store.address);
            portal.behave(move |_, answer| {
                answer.redirect(&url);
                answer.status = status;
            });
            store.behave(move |request, answer| {
                if !request.starts_with(&format!("GET /a.iso?signature={signature} ")) {
                    refuse(answer);
                }
            });
        };
        sign(0);
        let (_backend, mut vmm) = user.serve(&[&portal.url.replace("://", "://me:hunter2@")]);
        for signature in 1..4 {
            sign(signature);
            assert_reads(&mut vmm, signature * 1000..signature * 1000 + 1);
            assert!(!store.requests().concat().contains("Basic"));
        }
    }
}

#[test]
fn the_cache_keeps_apart_two_servers_that_send_one_etag() {
    let ([portal, _first, second], user) = (network(), User::new());
    assert_reads(&mut user.serve(&[&portal.url]).1, 2048..2049);
    second.behave(|_, answer| alter(answer, 2048));
    lead(&portal, &second);
    let (_backend, mut vmm) = user.serve(&[&portal.url]);
    assert_eq!(vmm.scsi(&read_10(2048, 1), 2048).good()[0], !pattern(2048..2049)[0]);
}

#[test]
fn a_mirror_that_fails_the_checksum_gives_way_to_the_next() {
    let ([portal, first, second], user) = (network(), User::new());
    first.behave(|_, answer| alter(answer, 2048));
    let mut urls = [first.url.clone(), second.url.clone()].into_iter().cycle();
    portal.behave(move |_, answer| answer.redirect(&urls.next().unwrap()));
    user.assert_exports(&with_checksum(&user, &portal.url), "a.iso");
}

#[test]
fn a_label_that_is_no_real_content_coding_is_ignored() {
    let (server, user) = (Mock::start(), User::new());
    server.behave(|_, answer| answer.set("content-encoding", "aws-chunked"));
    assert_reads(&mut user.serve(&[&server.url]).1, 2048..2049);
}

/// Makes a mirror serve a gzip file of the user's image, and fail after `answers` requests.
fn serve_packed(user: &User, mirror: &Mock, image: &str, mut answers: usize) {
    user.0.sh(&format!("gzip -nk {image}"));
    // Zeros may follow a gzip file, and they give every version one length.
    let mut body = std::fs::read(user.0.path(&format!("{image}.gz"))).unwrap();
    body.resize(SECTORS as usize * 2048, 0);
    let etag = format!("\"{image}\"");
    mirror.behave(move |_, answer| {
        answer.hold(&body[answer.range()]);
        answer.set("etag", &etag);
        match answers.checked_sub(1) {
            Some(left) => answers = left,
            None => answer.status = 404,
        }
    });
    user.0.sh(&format!("rm {image}.gz"));
}

#[test]
fn an_unpacked_image_is_kept_as_the_version_of_the_mirror_that_sent_it() {
    let ([portal, first, second], user) = (network(), User::with_image());
    user.0.sh("(echo other; tail -c +7 a.iso) >b.iso");
    serve_packed(&user, &first, "a.iso", 1);
    serve_packed(&user, &second, "b.iso", usize::MAX);
    let mut urls = [first.url.clone()].into_iter().chain(std::iter::repeat(second.url.clone()));
    portal.behave(move |_, answer| answer.redirect(&urls.next().unwrap()));
    user.assert_exports(&portal.url, "b.iso");

    serve_packed(&user, &first, "a.iso", usize::MAX);
    lead(&portal, &first);
    user.assert_exports(&portal.url, "a.iso");
}

#[test]
fn a_state_that_is_saved_after_a_failover_is_not_restored_from_the_first_mirror() {
    let ([portal, first, second], user) = (network(), User::new());
    let (_backend, mut vmm) = user.serve_confined(&portal.url);
    first.behave(|_, answer| answer.status = 404);
    lead(&portal, &second);
    assert_reads(&mut vmm, 2048..2049);
    stdout_of(&mut user.command("ctl save state"));
    stdout_of(&mut user.command("ctl restore state"));

    first.behave(|_, answer| alter(answer, 2048));
    lead(&portal, &first);
    assert_mentions(&failure(&mut user.command("ctl restore state"), 1), &["changed"]);
}
