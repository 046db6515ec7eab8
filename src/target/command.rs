//! A command inside the target, and its line in the trace.

use super::transport::{DataBuffer, Header, TransportRequest};
use crate::bus::trace::{Arrival, MAX_DATA, Record};
use crate::bus::{Bus, TargetId};
use crate::disc::Buffer;
use crate::drive::fault::TransportFailure;
use crate::drive::{Completion, Response, TaskId, Time, describe};
use crate::names::name_of;

pub(super) struct Command<R> {
    /// Ids increase in the order of arrival.
    pub(super) task: TaskId,
    pub(super) target: TargetId,
    pub(super) header: Header,
    pub(super) request: R,
    trace: Option<Box<Trace>>,
}

struct Trace {
    arrival: Arrival,
    /// When the drive finished the command, if it was pending.
    ready_at: Option<Time>,
}

/// A command whose data has yet to be moved.
pub(super) struct Job<R> {
    pub(super) command: Command<R>,
    pub(super) response: Response,
}

impl<R: TransportRequest> Command<R> {
    pub(super) fn new(task: TaskId, target: TargetId, header: Header, request: R) -> Self {
        Self { task, target, header, request, trace: None }
    }

    pub(super) fn is_traced(&self) -> bool {
        self.trace.is_some()
    }

    /// The time and the faults are filled in once a drive has seen the command.
    pub(super) fn trace_start(&mut self, bus: &Bus, data_out: &[u8]) {
        self.trace = bus.tracer.is_on().then(|| {
            let arrival = Arrival {
                task: self.task,
                time: Time::ZERO,
                target: self.target,
                lun: self.header.address.lun,
                cdb: self.header.cdb,
                buffer_in: self.request.data_in().len(),
                buffer_out: self.request.data_out().len(),
                data: data_out[..data_out.len().min(MAX_DATA)].into(),
                faults: Vec::new(),
                is_pending: false,
            };
            Box::new(Trace { arrival, ready_at: None })
        });
    }

    pub(super) fn arrival(&mut self) -> Option<&mut Arrival> {
        self.trace.as_deref_mut().map(|trace| &mut trace.arrival)
    }

    pub(super) fn trace_response(&mut self, response: &Response) {
        if let Some(Trace { arrival, ready_at }) = self.trace.as_deref_mut() {
            *ready_at = response.ready_at();
            arrival.faults.retain(|earlier| !response.firings().contains(earlier));
            arrival.faults.extend(response.firings());
        }
    }

    /// Called for a command that will not be answered at once.
    pub(super) fn trace_wait(&mut self, bus: &Bus) {
        if let Some(arrival) = self.arrival() {
            arrival.is_pending = true;
            bus.tracer.note_pending(arrival);
        }
    }

    pub(super) fn trace_end(&mut self, bus: &Bus, result: Result<&Completion, TransportFailure>) {
        let Some(trace) = self.trace.take() else { return };
        let Trace { mut arrival, ready_at } = *trace;
        let is_reply = || describe(&arrival.cdb).is_some_and(|command| !command.reads_sectors());
        let len = result.map_or(0, |completion| completion.data_in_len);
        if len > 0 && is_reply() {
            arrival.data.resize(len.min(MAX_DATA), 0);
            self.request.data_in().read(&mut arrival.data);
        }
        let end = match ready_at {
            None if arrival.is_pending && result.is_err() => bus.now(),
            ready => bus.end_time(ready.unwrap_or(arrival.time)),
        };
        let result = result.copied().map_err(|failure| name_of(&TransportFailure::ALL, failure));
        bus.tracer.record(Record::Command(arrival, end, result));
    }
}
