//! Delivers what drives play. They only say which sectors sounded: reading, decoding and writing
//! happen on a thread of its own, so no listener can hold a drive up.

mod sink;

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Instant;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::{Bus, Observer, TargetId};
use crate::disc::{Lba, Wait};
use crate::drive::{DriveEvent, PlayedRange};
use sink::Sink;

/// Each start, pause or change of volume begins a stretch. Beyond this the oldest are dropped.
const MAX_STRETCHES: usize = 4096;
const BATCH_SECTORS: u32 = 25;

#[derive(Default)]
struct State {
    stretches: VecDeque<(TargetId, PlayedRange)>,
    is_writing: bool,
}

pub(crate) struct AudioOut {
    targets: Vec<u8>,
    /// Only a file is waited for. A FIFO's reader sets its own pace.
    is_file: bool,
    state: Mutex<State>,
    changed: Condvar,
}

impl AudioOut {
    /// Sends the audio of the drives at `targets` to `path`.
    pub(crate) fn start(bus: &Arc<Bus>, path: &Path, targets: Vec<u8>) -> io::Result<()> {
        let sink = Sink::open(path)?;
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
            let Some((target, stretch)) = state.stretches.pop_front() else {
                state.is_writing = false;
                self.changed.notify_all();
                self.changed.wait(&mut state);
                continue;
            };
            state.is_writing = true;
            let play = stretch.play;
            if let Err(error) = MutexGuard::unlocked(&mut state, || deliver(stretch, &mut sink)) {
                log::warn!("{} stopped playing: {error}", bus.id(target));
                MutexGuard::unlocked(&mut state, || {
                    bus.with(target, |drive, now| drive.fail_play(play, now))
                });
                state.stretches.retain(|(other, stretch)| (*other, stretch.play) != (target, play));
            }
        }
    }
}

/// Fails if the disc cannot be read.
fn deliver(mut stretch: PlayedRange, sink: &mut Sink) -> io::Result<()> {
    while let Some(mut sectors) =
        stretch.take_sectors(BATCH_SECTORS).filter(|_| sink.is_listening())
    {
        while !sectors.is_empty() {
            sink.write(&read_some(&stretch, &mut sectors)?);
        }
    }
    Ok(())
}

fn read_some(stretch: &PlayedRange, range: &mut Range<Lba>) -> io::Result<Vec<u8>> {
    let sectors =
        stretch.disc.read_sectors(range.start, range.end.sectors_after(range.start), Wait::Yes)?;
    range.start = range.start + sectors.len() as u32;
    let mut samples =
        sectors.iter().map(|sector| &sector.bytes[..]).collect::<Vec<&[u8]>>().concat();
    stretch.mixer.apply(&mut samples);
    Ok(samples)
}

impl Observer for AudioOut {
    fn drive_event(&self, target: TargetId, event: &DriveEvent) {
        let DriveEvent::Played(stretch) = event else { return };
        if !self.targets.contains(&target.number()) {
            return;
        }
        let stretches = &mut self.state.lock().stretches;
        if !stretches
            .back_mut()
            .is_some_and(|(last, earlier)| *last == target && earlier.absorb(stretch))
        {
            if stretches.len() == MAX_STRETCHES {
                stretches.pop_front();
            }
            stretches.push_back((target, stretch.clone()));
        }
        self.changed.notify_all();
    }

    fn catch_up(&self, deadline: Option<Instant>) {
        let is_behind =
            |state: &mut State| self.is_file && (state.is_writing || !state.stretches.is_empty());
        match deadline {
            Some(deadline) => {
                _ = self.changed.wait_while_until(&mut self.state.lock(), is_behind, deadline)
            }
            None => self.changed.wait_while(&mut self.state.lock(), is_behind),
        }
    }
}
