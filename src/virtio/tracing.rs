//! Tells the trace of commands and task management.

use super::device::Device;
use super::exchange::Exchange;
use super::wire::{Address, ResponseCode, TaskManagement};
use crate::bus::TargetId;
use crate::bus::trace::{Arrival, MAX_DATA, Record};
use crate::disc::Buffer;
use crate::drive::{Completion, TaskId, Time, describe};
use crate::scsi::Cdb;

impl Device {
    /// The time and the faults are filled in once a drive has seen the command.
    pub(super) fn trace_arrival(
        &self,
        exchange: &mut Exchange,
        task: TaskId,
        target: TargetId,
        address: &Address,
        cdb: [u8; Cdb::MAX_LEN],
    ) {
        exchange.trace = self.bus.tracer.is_on().then(|| {
            Box::new(Arrival {
                task,
                time: Time::ZERO,
                target,
                lun: address.lun(),
                cdb,
                buffer_in: exchange.data_in().len(),
                buffer_out: exchange.data_out().len(),
                data: self.data_out[..self.data_out.len().min(MAX_DATA)].into(),
                faults: Vec::new(),
                is_pending: false,
            })
        });
    }

    /// For a command that will not be answered at once.
    pub(super) fn trace_wait(&self, exchange: &mut Exchange) {
        if let Some(arrival) = &mut exchange.trace {
            arrival.is_pending = true;
            self.bus.tracer.note_pending(arrival);
        }
    }

    pub(super) fn trace_end(
        &self,
        exchange: &mut Exchange,
        result: Result<Completion, ResponseCode>,
    ) {
        let Some(mut arrival) = exchange.trace.take() else { return };
        let is_reply = || describe(&arrival.cdb).is_some_and(|command| !command.reads_sectors());
        let len = result.map_or(0, |completion| completion.data_in_len);
        if len > 0 && is_reply() {
            arrival.data.resize(len.min(MAX_DATA), 0);
            exchange.data_in().read(&mut arrival.data);
        }
        let end = match exchange.ready_at {
            None if arrival.is_pending && result.is_err() => self.bus.now(),
            ready => self.bus.end_time(ready.unwrap_or(arrival.time)),
        };
        self.bus.tracer.record(Record::Command(*arrival, end, result.map_err(ResponseCode::name)));
    }

    pub(super) fn trace_management(&self, request: &TaskManagement, code: ResponseCode) {
        if let Some(target) =
            request.address.target_on(&self.bus).filter(|_| self.bus.tracer.is_on())
        {
            let (function, response) = (request.name(), code.name());
            self.bus.tracer.record(Record::Management {
                time: self.bus.now(),
                target,
                function,
                response,
            });
        }
    }
}
