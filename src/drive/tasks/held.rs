//! A command that a delay or a hang keeps from starting. Nothing of it has happened yet.

use super::{Request, TaskId};
use crate::drive::faults::FaultId;
use crate::drive::time::Time;

#[derive(Debug)]
pub(crate) struct Held {
    pub(super) task: TaskId,
    cdb: Vec<u8>,
    data_out: Vec<u8>,
    /// The rules that have to release it.
    pub(super) hangs: Vec<FaultId>,
    pub(super) not_before: Time,
}

impl Held {
    pub(super) fn new(request: Request<'_>, hangs: Vec<FaultId>, not_before: Time) -> Self {
        let Request { task, cdb, data_out } = request;
        Self { task, cdb: cdb.into(), data_out: data_out.into(), hangs, not_before }
    }

    /// `None` while it hangs.
    pub(super) fn start(&self) -> Option<Time> {
        self.hangs.is_empty().then_some(self.not_before)
    }

    pub(crate) fn request(&self) -> Request<'_> {
        Request::new(self.task, &self.cdb).with_data_out(&self.data_out)
    }
}
