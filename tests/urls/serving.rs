//! The ways to name a URL, and the ways to reach it.

use crate::mock::Mock;
use crate::support::album::album;
use crate::support::assert_mentions;
use crate::support::backend::Backend;
use crate::support::cdb::{TEST_UNIT_READY, read_10};
use crate::support::fixtures::{failure, stdout_of};
use crate::support::nginx::Nginx;
use crate::{User, assert_reads, attach, nginx_with};

#[test]
fn the_command_line_the_config_and_insert_take_urls() {
    let (nginx, user) = (nginx_with(1001), User::new());
    let url = nginx.https("a.iso");
    let config = format!("[[drive]]\nimage = '{url}'\n[[disc]]\nimage = '{url}'");
    let config = user.0.file("c.toml", config);
    for (arguments, profile) in [
        (vec![&*nginx.http("secure/a.iso")], "CD-ROM"),
        (vec!["--config", config.to_str().unwrap()], "DVD-ROM"),
        (vec!["--allow-urls"], "CD-ROM"),
    ] {
        let mut program = user.program();
        program.env("SSL_CERT_FILE", nginx.authority());
        let (backend, mut vmm) = attach(Backend::serve_as(program, arguments));
        if backend.status()["medium"].is_null() {
            stdout_of(&mut backend.ctl(&format!("insert {url}")));
            vmm.scsi(TEST_UNIT_READY, 0).sense_code();
        }
        assert_reads(&mut vmm, 0..1001);
        assert_eq!(vmm.scsi(&read_10(1001, 1), 2048).sense_code(), (5, 0x21, 0));
        assert_eq!(
            (&backend.status()["medium"]["profile"], backend.log()),
            (&profile.into(), "".into())
        );
    }
}

#[test]
fn without_the_option_nothing_is_fetched() {
    let (mock, user) = (Mock::start(), User::new());
    let (backend, _) = user.serve(&[]);
    for verb in ["insert", "add"] {
        let errors = failure(&mut backend.ctl(&format!("{verb} {}", mock.url)), 1);
        assert_mentions(&errors, &["--allow-urls"]);
    }
    assert_eq!((mock.requests(), user.cached()), (vec![], "".into()));
}

#[test]
fn a_bad_url_is_refused_with_its_cause() {
    let (nginx, user) = (nginx_with(20), User::new());
    nginx.folder.file("files/empty.iso", "");
    nginx.folder.file("files/page.iso", "<html>Sign in</html>");
    nginx.folder.blank("files/blank", "cd-r");
    let wrong_name = nginx.https("a.iso").replace("localhost", "127.0.0.1");
    for (url, cause) in [
        (nginx.http("b.iso"), "has no such file"),
        (nginx.http("empty.iso"), "is empty"),
        (nginx.http("page.iso"), "HTML"),
        (nginx.http("blank"), "recordable disc"),
        (nginx.http("private/a.iso"), "401"),
        (nginx.http("a.iso#md5=00"), "sha256="),
        (nginx.http("a.iso").replace("http", "ftp"), "http:// or https://"),
        (nginx.https("plain/a.iso"), "HTTPS to plain HTTP"),
        (wrong_name, "not valid for name"),
    ] {
        let mut inspect = user.inspect(&url);
        assert_mentions(
            &failure(inspect.env("SSL_CERT_FILE", nginx.authority()), 1),
            &[url.trim_end_matches("#md5=00"), cause],
        );
    }
    let unknown_authority = failure(&mut user.inspect(&nginx.https("a.iso")), 1);
    assert_mentions(&unknown_authority, &["UnknownIssuer", "SSL_CERT_FILE"]);
}

#[test]
fn a_sheet_finds_its_files_on_the_server_and_nowhere_else() {
    let (nginx, user) = (Nginx::start(), User::new());
    let sheet = album(&nginx.folder);
    nginx.folder.sh(&format!("chdman createcd -i {} -o files/a.chd", sheet.display()));
    let mut export = user.program();
    stdout_of(export.arg("export").arg(&sheet).arg(nginx.folder.path("files/my #1.cue")));
    for (name, in_url) in [("my #1.cue", "my %231.cue?key=1"), ("a.chd", "a.chd")] {
        let [fetched, local] = [nginx.http(in_url).into(), nginx.folder.path("files").join(name)]
            .map(|image: std::path::PathBuf| {
                stdout_of(
                    user.program().args(["export", "--force"]).args([image, user.0.path("b.cue")]),
                );
                std::fs::read(user.0.path("b.bin")).unwrap()
            });
        assert!(fetched == local && local.len() > 1 << 19, "{name}");
    }
    let local = format!("FILE {:?} BINARY\nTRACK 1 AUDIO\nINDEX 1 0:0:0", user.0.path("b.bin"));
    nginx.folder.file("files/local.cue", local);
    let errors = failure(user.inspect(&nginx.http("local.cue")).current_dir(user.0.root()), 1);
    assert_mentions(&errors, &["no file \"b.bin\" beside it"]);
}

#[test]
fn the_proxy_variables_are_honoured() {
    let (server, proxy, user) = (Mock::start(), Mock::start(), User::new());
    let via = format!("http://me:hunter2@{}", proxy.address);
    for (variables, is_proxied) in [
        (vec![("http_proxy", &*via)], true),
        (vec![("ALL_PROXY", &via)], true),
        (vec![("https_proxy", &via)], false),
        (vec![("http_proxy", &via), ("no_proxy", "127.0.0.1")], false),
    ] {
        [&server, &proxy].iter().for_each(|mock| mock.behave(|_, _| {}));
        stdout_of(user.inspect(&server.url).envs(variables));
        assert_eq!(
            [&server, &proxy].map(|mock| mock.requests().is_empty()),
            [is_proxied, !is_proxied]
        );
        for request in proxy.requests() {
            assert_mentions(&request, &[&format!("GET {} ", server.url), "Basic bWU6aHVudGVyMg=="]);
        }
    }
    proxy.behave(|_, answer| answer.status = 403);
    let errors =
        failure(user.inspect(&server.url.replace("http", "https")).env("https_proxy", via), 1);
    assert_mentions(&proxy.requests()[0], &[&format!("CONNECT {} ", server.address)]);
    assert!(errors.contains("proxy") && !errors.contains("hunter2"), "{errors}");
    let errors = failure(user.inspect(&server.url).env("http_proxy", "http://bad proxy"), 1);
    assert_mentions(&errors, &["http_proxy names no proxy"]);
}

#[test]
fn numbered_parts_are_fetched_from_beside_the_first() {
    let (nginx, user) = (nginx_with(1001), User::new());
    nginx.folder.sh("cd files; split -n 3 -a 3 --numeric-suffixes=1 a.iso b.iso.");
    let (_backend, mut vmm) = user.serve(&[&nginx.http("b.iso.001")]);
    assert_reads(&mut vmm, 0..1001);
}
