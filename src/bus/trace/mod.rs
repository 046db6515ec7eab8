//! The trace. Callers only queue records: a thread of its own makes the lines and writes them.

mod file;
mod line;

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::TargetId;
use crate::drive::fault::Firing;
use crate::drive::{Completion, DriveEvent, TaskId, Time};
use crate::scsi::Cdb;
use file::TraceFile;

pub(crate) use line::VERSION;

/// The most that a line holds of a parameter list or a reply.
pub(crate) const MAX_DATA: usize = 4096;
/// Beyond this many queued records, new records are dropped. The trace says how many.
const MAX_QUEUED: usize = 1 << 16;
/// Records are gathered for this long, or until there are this many.
const DEBOUNCE: Duration = Duration::from_millis(50);
const BATCH: usize = 2048;
const NICENESS: i32 = 10;
const STOP_TIMEOUT: Duration = Duration::from_secs(10);

type Names = BTreeMap<TargetId, String>;

/// A command as it arrived.
#[derive(Clone, Debug)]
pub(crate) struct Arrival {
    pub(crate) task: TaskId,
    pub(crate) time: Time,
    pub(crate) target: TargetId,
    pub(crate) lun: u16,
    pub(crate) cdb: [u8; Cdb::MAX_LEN],
    /// The sizes of the guest's buffers.
    pub(crate) buffer_in: usize,
    pub(crate) buffer_out: usize,
    /// The start of the data-out, or else of the reply. Sectors that are read are left out.
    pub(crate) data: Vec<u8>,
    pub(crate) faults: Vec<Firing>,
    pub(crate) is_pending: bool,
}

#[derive(Debug)]
pub(crate) enum Record {
    /// A command, its end time, and its completion or the transport's failure response.
    Command(Arrival, Time, Result<Completion, &'static str>),
    Management {
        time: Time,
        target: TargetId,
        function: &'static str,
        response: &'static str,
    },
    /// Something of USB or SATA that is no SCSI command. It may concern no one drive.
    Bus {
        time: Time,
        target: Option<TargetId>,
        name: &'static str,
        /// Empty unless the device has refused it.
        response: &'static str,
    },
    /// A driver has broken a rule of its bus.
    Mistake {
        time: Time,
        target: Option<TargetId>,
        mistake: &'static str,
    },
    DriveEvent(Time, TargetId, DriveEvent),
    /// A drive has this name from now on.
    Named(TargetId, String),
    Lost(u64),
}

#[derive(Default)]
struct State {
    queue: Vec<Record>,
    lost: u64,
    /// The commands in flight. Any that are left when the trace stops get a line too.
    pending: BTreeMap<TaskId, Arrival>,
    /// Counts the traces that have been started. A writer serves one of them.
    generation: u64,
    writer: Option<JoinHandle<()>>,
    is_writing: bool,
    is_flush_requested: bool,
    failure: Option<String>,
}

#[derive(Default)]
pub(crate) struct Tracer {
    is_on: AtomicBool,
    state: Mutex<State>,
    changed: Condvar,
    /// Held while a trace is started or stopped.
    switch: Mutex<()>,
}

impl Tracer {
    pub(crate) fn is_on(&self) -> bool {
        self.is_on.load(Ordering::Relaxed)
    }

    pub(super) fn start(
        self: &Arc<Self>,
        path: &Path,
        opened: Option<File>,
        ids: Names,
    ) -> io::Result<()> {
        let _switching = self.switch.lock();
        if self.is_on() {
            return Err(io::Error::other("a trace is running; stop it first"));
        }
        let (file, tracer) = (TraceFile::create(path, opened, ids)?, Arc::clone(self));
        let mut state = self.state.lock();
        let generation = state.generation + 1;
        let writer = thread::Builder::new().name("trace".into());
        let writer = Some(writer.spawn(move || tracer.work(file, generation))?);
        *state = State { generation, writer, ..State::default() };
        self.is_on.store(true, Ordering::Relaxed);
        Ok(())
    }

    /// Fails if the trace is incomplete.
    pub(super) fn stop(&self, now: Time) -> Result<(), String> {
        let _switching = self.switch.lock();
        {
            let state = &mut *self.state.lock();
            self.is_on.store(false, Ordering::Relaxed);
            let unfinished = std::mem::take(&mut state.pending).into_values();
            state
                .queue
                .extend(unfinished.map(|arrival| Record::Command(arrival, now, Err("unfinished"))));
        }
        let is_written = self.catch_up(Instant::now() + STOP_TIMEOUT);
        let mut state = self.state.lock();
        state.generation += 1;
        self.changed.notify_all();
        let stalled =
            (!is_written).then(|| "the trace is cut short, as its file takes no more data".into());
        let (failure, writer) = (state.failure.take().or(stalled), state.writer.take());
        drop(state);
        // The next trace may go to the same file, which the writer holds until it ends.
        writer.into_iter().filter(|_| is_written).for_each(|writer| _ = writer.join());
        failure.map_or(Ok(()), Err)
    }

    pub(crate) fn note_pending(&self, arrival: &Arrival) {
        self.state.lock().pending.insert(arrival.task, arrival.clone());
    }

    pub(crate) fn record(&self, record: Record) {
        let mut state = self.state.lock();
        if let Record::Command(arrival @ Arrival { is_pending: true, .. }, ..) = &record {
            state.pending.remove(&arrival.task);
        }
        match state.queue.len() {
            _ if !self.is_on() => {}
            MAX_QUEUED.. => {
                state.lost += 1;
                state.failure.get_or_insert_with(|| {
                    "the trace has lost records, as its file was too slow".into()
                });
            }
            len => {
                state.queue.push(record);
                if len == 0 || len == BATCH {
                    self.changed.notify_all();
                }
            }
        }
    }

    /// Waits until all that is queued is in the file, and says whether it is.
    pub(super) fn catch_up(&self, deadline: Instant) -> bool {
        let is_behind = |state: &mut State| state.is_writing || !state.queue.is_empty();
        let mut state = self.state.lock();
        state.is_flush_requested = !state.queue.is_empty();
        self.changed.notify_all();
        !self.changed.wait_while_until(&mut state, is_behind, deadline).timed_out()
    }

    fn work(&self, mut file: TraceFile, generation: u64) {
        // Yield the CPU to the drives on a busy host. A failure to do so is harmless.
        let _ = rustix::process::nice(NICENESS);
        let mut batch = Vec::new();
        while self.take_batch(&mut batch, generation) {
            let result = file.write(batch.drain(..));
            let mut state = self.state.lock();
            if state.generation != generation {
                return;
            }
            if let Err(error) = result {
                log::error!("{error}; the drives go on");
                state.failure = Some(error.to_string());
            }
            state.is_writing = false;
            self.changed.notify_all();
        }
    }

    /// False once this writer's trace has been stopped.
    fn take_batch(&self, batch: &mut Vec<Record>, generation: u64) -> bool {
        let mut state = self.state.lock();
        self.changed.wait_while(&mut state, |state| {
            state.queue.is_empty() && state.generation == generation
        });
        let may_gather = |state: &mut State| {
            state.queue.len() <= BATCH
                && !state.is_flush_requested
                && state.generation == generation
        };
        self.changed.wait_while_for(&mut state, may_gather, DEBOUNCE);
        if state.generation != generation {
            return false;
        }
        std::mem::swap(batch, &mut state.queue);
        batch.extend(
            Some(std::mem::take(&mut state.lost)).filter(|&lost| lost > 0).map(Record::Lost),
        );
        (state.is_writing, state.is_flush_requested) = (true, false);
        true
    }
}
