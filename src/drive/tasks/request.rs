//! A command on its way into the drive.

use super::Response;

/// The owner's name for a command. No two pending commands of a drive may share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TaskId(pub u64);

/// A SCSI command.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    pub(crate) task: TaskId,
    pub(crate) cdb: &'a [u8],
    pub(crate) data_out: &'a [u8],
}

impl<'a> Request<'a> {
    /// The most data that any command takes.
    pub(crate) const MAX_DATA_OUT: usize = 4 << 20;

    /// A command that sends no data. Bytes after the end of the CDB are ignored.
    pub fn new(task: TaskId, cdb: &'a [u8]) -> Self {
        Self { task, cdb, data_out: &[] }
    }

    /// Adds the data that the command sends to the drive.
    pub fn with_data_out(self, data_out: &'a [u8]) -> Self {
        Self { data_out, ..self }
    }
}

/// What became of a submitted command.
#[derive(Debug)]
#[must_use]
pub enum Outcome {
    /// It has a response, for [`Drive::deliver`](crate::drive::Drive::deliver).
    Ready(Response),
    /// Its response will come from [`Drive::take_finished`](crate::drive::Drive::take_finished).
    Pending,
}
