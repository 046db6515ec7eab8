//! Passwords and tokens reach their server, and nothing else.

use rustix::process::Signal;
use serde_json::json;

use crate::mock::Mock;
use crate::support::assert_mentions;
use crate::support::backend::Backend;
use crate::support::cdb::read_10;
use crate::support::fixtures::{failure, stdout_of};
use crate::support::qmp::Qmp;
use crate::{MEDIUM_ERROR, User, assert_reads, attach, nginx_with};

fn with_secrets(url: &str) -> String {
    format!("{}?token=hunter2", url.replace("://", "://me:hunter2@"))
}

#[test]
fn no_output_holds_a_secret() {
    let (nginx, user) = (nginx_with(4096), User::new());
    let url = with_secrets(&nginx.http("private/a.iso"));
    let mut program = user.program();
    program.env("RUST_LOG", "trace").current_dir(user.0.root());
    let mut backend = Backend::serve_as(program, ["--trace=trace", "--state=state", &url]);
    backend.restart(Signal::TERM);
    let (backend, mut vmm) = attach(backend);
    assert_reads(&mut vmm, 1024..1025);
    let mut qmp = Qmp::connect(&backend.control());
    qmp.call("blockdev-change-medium", json!({ "id": "cd0", "filename": url }));
    qmp.call("trace-stop", json!({}));
    let mistyped = failure(&mut backend.ctl(&format!("insert {}", url.replace("me:", "you:"))), 1);
    stdout_of(backend.ctl("restore").arg(user.0.path("state")));
    let playlist = user.0.file("a.m3u", &url);
    assert_mentions(&failure(backend.ctl("insert").arg(playlist), 1), &["cannot name a URL"]);
    nginx.folder.sh("rm files/a.iso");
    vmm.scsi(&read_10(3000, 1), 2048).sense_code();
    assert_eq!(vmm.scsi(&read_10(3000, 1), 2048).sense_code(), MEDIUM_ERROR);

    let bad_config = user.0.file("c.toml", format!("[[drive]]\nimage = {url}"));
    let bad_port = "http://me:hunter2/@localhost/";
    let outputs = [
        backend.log(),
        mistyped,
        user.0.sh("cat trace"),
        user.0.sh("cat state"),
        stdout_of(&mut backend.ctl("status")),
        qmp.call("query-block", json!({})).to_string(),
        json!(qmp.events).to_string(),
        failure(&mut backend.ctl(&format!("insert {url}")), 1),
        failure(&mut user.inspect(bad_port), 1),
        failure(user.inspect("a.iso").arg(&url), 2),
        failure(user.program().args(["run", &format!("--clock={url}")]), 2),
        failure(user.program().args(["--socket-path=s", "--config"]).arg(bad_config), 1),
    ];
    for output in outputs {
        assert_mentions(&output, &["http://"]);
        assert!(!output.contains("hunter2") && !output.contains("bWU6aHVudGVyMg"), "{output}");
    }
    assert_eq!(
        user.0.sh("(find vhost-cdrom; cat vhost-cdrom/*/*) | grep -c hunter2 || true"),
        "0\n"
    );

    let (other, _) = user.serve(&["--allow-urls"]);
    let errors = failure(other.ctl("restore").arg(user.0.path("state")), 1);
    assert_mentions(&errors, &["not stored"]);
}

#[test]
fn a_url_that_is_mistyped_or_misplaced_shows_no_secret() {
    let (user, url) = (User::new(), with_secrets("http://localhost/a.iso"));
    let backend = Backend::serve([""; 0]);
    for slip in
        [url.replace("//", "/"), format!("<{url}>"), format!("\"{url}\""), format!("\u{feff}{url}")]
    {
        for errors in
            [failure(&mut user.inspect(&slip), 1), failure(backend.ctl("insert").arg(&slip), 1)]
        {
            assert!(errors.contains("no URL") && !errors.contains("hunter2"), "{errors}");
        }
    }
    for words in ["trace URL", "blank --media cd-r URL", "--socket-path=s --config=URL"] {
        let mut program = user.program();
        let errors = failure(
            program.args(words.replace("URL", &url).split(' ')).current_dir(user.0.root()),
            1,
        );
        assert!(errors.contains("localhost") && !errors.contains("hunter2"), "{errors}");
    }
}

#[test]
fn a_redirect_takes_the_password_only_to_the_same_server() {
    let ([own, other], user) = ([(); 2].map(|()| Mock::start()), User::new());
    let elsewhere = other.url.clone();
    own.behave(move |request, answer| {
        answer.redirect(if request.starts_with("GET /a.iso") { "next" } else { &elsewhere });
    });
    let report = stdout_of(user.inspect(&with_secrets(&own.url)).arg("--json"));
    assert_mentions(&own.requests()[1], &["GET /next ", "Basic bWU6aHVudGVyMg=="]);
    let seen = other.requests().concat() + &report;
    assert!(!seen.contains("Basic") && !seen.contains("hunter2"), "{seen}");
}
