//! Runs the I/O requests of AV streams, on a thread for each drive that has had a stream.

mod ports;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Instant;

use anyhow::Result;
use parking_lot::{Condvar, Mutex};

use super::{Bus, Observer, TargetId};
use crate::drive::DriveEvent;
use ports::{Input, Output};

/// The files that stand in for one drive's serial bus. Without an input the bus is silent, and
/// without an output the played packets are discarded.
#[derive(Clone, Debug, Default)]
pub(crate) struct StreamPaths {
    pub(crate) input: Option<PathBuf>,
    pub(crate) output: Option<PathBuf>,
}

#[derive(Default)]
struct StreamWorker {
    /// The input and output, until the worker's thread starts and takes them.
    ports: Option<(Input, Output)>,
    has_thread: bool,
    is_due: bool,
    is_working: bool,
}

pub(crate) struct Streams {
    bus: Weak<Bus>,
    own: Weak<Self>,
    /// By target.
    workers: Mutex<BTreeMap<u8, StreamWorker>>,
    changed: Condvar,
}

impl Streams {
    pub(crate) fn start(bus: &Arc<Bus>, paths: BTreeMap<u8, StreamPaths>) -> Result<()> {
        let mut workers = BTreeMap::new();
        let inputs: Vec<PathBuf> = paths.values().filter_map(|own| own.input.clone()).collect();
        for (target, StreamPaths { input, output }) in paths {
            let ports = Some((Input::new(input)?, Output::new(output, &inputs)?));
            workers.insert(target, StreamWorker { ports, ..StreamWorker::default() });
        }
        bus.add_observer(Arc::new_cyclic(|own| Self {
            bus: Arc::downgrade(bus),
            own: own.clone(),
            workers: workers.into(),
            changed: Condvar::new(),
        }));
        Ok(())
    }

    fn work(&self, bus: &Bus, target: TargetId, (mut input, mut output): (Input, Output)) {
        let mut current = None;
        loop {
            self.wait_until_due(target);
            while let Some(request) = bus.with(target, |drive, _| drive.next_stream_io()) {
                if current.replace(request.stream()) != Some(request.stream()) {
                    input.close();
                }
                let report = request.run(&mut input, &mut output);
                bus.with(target, |drive, _| drive.complete_stream_io(report));
            }
            if !bus.peek(target, |drive| drive.is_streaming()) {
                current = None;
                input.close();
                output.close();
            }
        }
    }

    fn wait_until_due(&self, target: TargetId) {
        let mut workers = self.workers.lock();
        self.changed.notify_all();
        loop {
            let worker = workers.entry(target.number()).or_default();
            worker.is_working = std::mem::take(&mut worker.is_due);
            if worker.is_working {
                return;
            }
            self.changed.wait(&mut workers);
        }
    }
}

impl Observer for Streams {
    fn drive_event(&self, target: TargetId, event: &DriveEvent) {
        if !matches!(event, DriveEvent::StreamDue | DriveEvent::StreamChanged(_)) {
            return;
        }
        let Some((bus, own)) = self.bus.upgrade().zip(self.own.upgrade()) else { return };
        let mut workers = self.workers.lock();
        let worker = workers.entry(target.number()).or_default();
        if !worker.has_thread {
            let ports = worker.ports.take().unwrap_or_default();
            let thread = thread::Builder::new().name(format!("stream {}", target.number()));
            let started = thread.spawn(move || own.work(&bus, target, ports));
            worker.has_thread = started
                .inspect_err(|error| log::error!("cannot start an AV stream: {error}"))
                .is_ok();
        }
        worker.is_due = worker.has_thread;
        self.changed.notify_all();
    }

    fn catch_up(&self, deadline: Option<Instant>) {
        let is_behind = |workers: &mut BTreeMap<u8, StreamWorker>| {
            workers.values().any(|own| own.is_due || own.is_working)
        };
        match deadline {
            Some(deadline) => {
                _ = self.changed.wait_while_until(&mut self.workers.lock(), is_behind, deadline)
            }
            None => self.changed.wait_while(&mut self.workers.lock(), is_behind),
        }
    }
}
