//! A URL cache. An entry's name depends on its URL, so the mock is a proxy for a fixed one.

use std::fs;

use serde_json::json;

use crate::mock::Mock;
use crate::state::assert_same;
use crate::support::backend::{Backend, program};
use crate::support::fixtures::Scratch;
use crate::{Client, fixture, read_json, unpack};

const RANGES: &str = "http://images.invalid/ranges.iso?v=1";
const WHOLE: &str = "http://images.invalid/whole.iso";
const SUMMED: &str = "http://images.invalid/summed.iso\
    #sha256=fd478fccdb7721ab6f818a724132c8330847d11829c5e375af584ba4e228d5df";

#[test]
fn the_cache_is_used_and_a_state_with_its_urls_is_restored() {
    let cache = Scratch::new();
    let folder = cache.path("url-cache-1");
    fs::create_dir(&folder).unwrap();
    for entry in fs::read_dir(fixture("url-cache-1")).unwrap() {
        unpack(&entry.unwrap().path(), &folder);
    }

    // The server has the same versions, but none of their bytes.
    let proxy = Mock::start();
    proxy.behave(|request, answer| {
        answer.set("last-modified", "Tue, 14 Nov 2023 22:13:20 GMT");
        if request.contains(RANGES) {
            answer.set("content-range", format!("bytes 0-0/{}", 300 * 2048));
        } else {
            answer.status = 200;
            answer.remove("content-range");
            answer.hold(&[0; 40 * 2048]);
        }
    });
    let mut command = program();
    command.env("http_proxy", format!("http://{}", proxy.address));
    command.arg("--clock=manual").arg("--cache").arg(cache.root());
    let backend = Backend::serve_as(command, [RANGES, WHOLE, SUMMED]);

    let (client, state) = (&mut Client::of(&backend), fixture("state/urls.json"));
    client.qmp.call("state-restore", json!({ "filename": state, "paused": true }));
    assert_same(&read_json(&state), &client.qmp.call("query-state", json!({})));
    for (id, sectors) in [("cd0", 300), ("cd1", 40), ("cd2", 20)] {
        client.drive(id).assert_holds(0..sectors);
    }

    // Each request only asks for the version, which a URL with a checksum does not need.
    let requests = proxy.requests();
    let is_probe = |request: &String| request.lines().any(|line| line == "range: bytes=0-0");
    assert!(requests.iter().all(|own| is_probe(own) && !own.contains("summed")), "{requests:#?}");
    assert_eq!(fs::read_dir(folder).unwrap().count(), 5);
}
