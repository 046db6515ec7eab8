//! The audio output. A drive only reports which sectors it has played. A separate thread reads,
//! decodes and writes them, so that a slow listener cannot stall a drive.

mod sink;

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Instant;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::{Bus, Observer, TargetId};
use crate::drive::{DriveEvent, PlayedRange};
use sink::Sink;

/// Each start, pause or change of volume begins a range. Beyond this the oldest are dropped.
const MAX_RANGES: usize = 4096;

#[derive(Default)]
struct State {
    ranges: VecDeque<(TargetId, PlayedRange)>,
    is_writing: bool,
}

pub(crate) struct AudioOut {
    targets: Vec<u8>,
    /// `catch_up` waits only for a regular file, because a FIFO's reader sets its own pace.
    is_file: bool,
    state: Mutex<State>,
    changed: Condvar,
}

impl AudioOut {
    /// Sends the audio of the drives at `targets` to `path`.
    pub(crate) fn start(bus: &Arc<Bus>, path: &Path, targets: Vec<u8>) -> io::Result<()> {
        Self::start_sink(bus, Sink::open(path)?, targets)
    }

    /// Sends it as raw samples to the input of a player program.
    pub(crate) fn start_player(bus: &Arc<Bus>, input: File, targets: Vec<u8>) -> io::Result<()> {
        Self::start_sink(bus, Sink::Player(Some(input)), targets)
    }

    fn start_sink(bus: &Arc<Bus>, sink: Sink, targets: Vec<u8>) -> io::Result<()> {
        let output = Arc::new(Self {
            targets,
            is_file: sink.is_file(),
            state: Mutex::default(),
            changed: Condvar::new(),
        });
        bus.add_observer(output.clone());
        let bus = Arc::clone(bus);
        thread::Builder::new()
            .name("audio out".into())
            .spawn(move || output.work(&bus, sink))
            .map(drop)
    }

    fn work(&self, bus: &Bus, mut sink: Sink) {
        let mut state = self.state.lock();
        loop {
            let Some((target, range)) = state.ranges.pop_front() else {
                state.is_writing = false;
                self.changed.notify_all();
                self.changed.wait(&mut state);
                continue;
            };
            state.is_writing = true;
            let play = range.play();
            if let Err(error) = MutexGuard::unlocked(&mut state, || deliver(range, &mut sink)) {
                log::warn!("{} stopped playing: {error}", bus.id(target));
                MutexGuard::unlocked(&mut state, || {
                    bus.with(target, |drive, now| drive.fail_play(play, now))
                });
                state.ranges.retain(|(other, range)| (*other, range.play()) != (target, play));
            }
        }
    }
}

/// Fails if the disc cannot be read.
fn deliver(mut range: PlayedRange, sink: &mut Sink) -> io::Result<()> {
    while sink.is_listening()
        && let Some(samples) = range.read_samples()?
    {
        sink.write(&samples);
    }
    Ok(())
}

impl Observer for AudioOut {
    fn drive_event(&self, target: TargetId, event: &DriveEvent) {
        let DriveEvent::Played(range) = event else { return };
        if !self.targets.contains(&target.number()) {
            return;
        }
        let ranges = &mut self.state.lock().ranges;
        if !ranges.back_mut().is_some_and(|(last, earlier)| *last == target && earlier.merge(range))
        {
            if ranges.len() == MAX_RANGES {
                ranges.pop_front();
            }
            ranges.push_back((target, range.clone()));
        }
        self.changed.notify_all();
    }

    fn catch_up(&self, deadline: Option<Instant>) {
        let is_behind =
            |state: &mut State| self.is_file && (state.is_writing || !state.ranges.is_empty());
        match deadline {
            Some(deadline) => {
                _ = self.changed.wait_while_until(&mut self.state.lock(), is_behind, deadline)
            }
            None => self.changed.wait_while(&mut self.state.lock(), is_behind),
        }
    }
}
