//! Runs a QMP session on arbitrary bytes. Every file name in them is replaced by one of two paths
//! in a temporary directory.

use std::os::unix::net::UnixStream;
use std::sync::Arc;

use serde_json::{Value, json};

use super::context::Context;
use super::descriptors::Collector;
use super::framing::Requests;
use super::outbox::Outbox;
use super::services::{Services, Settings};
use super::session::Session;
use crate::bus::{Bus, Models, Overrides};
use crate::image::OpenOptions;
use crate::state::StateStore;

pub(crate) fn fuzz(bus: Arc<Bus>, input: &[u8]) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("1"), [0; 1 << 14]).unwrap();
    let state_store = Arc::new(StateStore::new(Arc::clone(&bus), OpenOptions::new()));
    let models = Models::built_in("default", Overrides::default());
    let services =
        Services::new(&bus, state_store, Settings { models, descriptor_limit: None, quit: || {} });
    let descriptors = &Collector::new(None);
    let outbox = Arc::new(Outbox::new(UnixStream::pair().unwrap().0));
    let mut session = Session::new(Context::new(&services, &outbox, descriptors));
    let mut requests = Requests::new(input);
    while let Some(mut request) = requests.next() {
        let name = request.as_mut().ok().and_then(|own| own.pointer_mut("/arguments/filename"));
        if let Some(name) = name.filter(|name| name.is_string()) {
            *name = json!(folder.path().join((name.to_string().len() % 2).to_string()));
        }
        let answer: Value = session.answer(request);
        assert!(answer.get("return").is_some() != answer.get("error").is_some());
    }
    _ = bus.stop_trace();
    bus.remove_observer(services.forwarder());
}
