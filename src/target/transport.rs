//! What a bus has to provide to a [`Target`](super::Target), and the values that pass between them.

use crate::disc::Buffer;
use crate::drive::fault::TransportFailure;
use crate::drive::{Completion, HostStage};
use crate::scsi::Cdb;

/// The bus's side of a target: the way back to the initiator.
///
/// Each request and each task management function is answered exactly once, from within a call to
/// the target. What ends a command early:
///
/// | The command | Pause or disconnect | Abort or reset |
/// |-|-|-|
/// | Has changed a disc | Runs to completion | Runs to completion, before the function ends |
/// | Waits for timing, a play or a stream | Ends now, with its own status | Is aborted |
/// | Reads from slow storage | `Busy` after two seconds | Is aborted; its buffer is free at once |
/// | Hangs, waits for an event, or is dormant behind those | `Busy` | Is aborted |
///
/// `Busy` therefore always means that the command has changed nothing, and may be sent again.
pub(crate) trait Transport {
    type Request: TransportRequest;
    /// Whatever the bus needs to answer a task management function.
    type Management;

    /// Ends a command with its status, or with the reason why it has none.
    fn complete(&mut self, request: Self::Request, result: Result<&Completion, TransportFailure>);

    /// The initiator has to see this after the commands that have been completed before it.
    fn complete_management(&mut self, management: Self::Management, response: FunctionResponse);

    /// Who is sending the commands.
    fn host_stage(&self) -> HostStage;
}

/// One command's buffers. An I/O worker may hold it for a while.
pub(crate) trait TransportRequest: Send + Sync + 'static {
    /// The data-in buffers of several requests, joined so that one system call can fill them.
    type Joined: Default + Send + Sync;

    fn data_in(&self) -> impl DataBuffer;

    fn data_out(&self) -> impl DataBuffer;

    /// The number of scatter-gather segments. The target limits the total over all tasks.
    fn segments(&self) -> usize;

    /// Appends the first `len` bytes of the data-in buffer. With `is_first` the list starts anew.
    /// Only requests that are submitted between two calls of `Target::end_batch` are joined.
    fn join_data_in(&self, joined: &mut Self::Joined, len: usize, is_first: bool);

    /// `self` is the first request in `joined`.
    fn joined_buffer<'a>(&'a self, joined: &'a Self::Joined) -> impl Buffer;
}

pub(crate) trait DataBuffer: Buffer {
    /// Fills as much of `bytes` as the buffer has, from its start.
    fn read(&self, bytes: &mut [u8]);
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Address {
    /// `None` if the initiator has named no valid target.
    pub(crate) target: Option<u8>,
    pub(crate) lun: u16,
}

/// When a task may start, among the others of its drive (SAM-3 8.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TaskAttribute {
    Simple,
    Ordered,
    HeadOfQueue,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Header {
    pub(crate) address: Address,
    /// The initiator's name for the command.
    pub(crate) tag: u64,
    pub(crate) attribute: TaskAttribute,
    /// The bus's queue that it came from. Each queue can be quiesced by itself.
    pub(crate) queue: u8,
    /// Padded with zeros.
    pub(crate) cdb: [u8; Cdb::MAX_LEN],
    pub(crate) cdb_len: u8,
}

/// A task management function (SAM-3 7).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Function {
    AbortTask { tag: u64 },
    AbortTaskSet,
    ClearAca,
    ClearTaskSet,
    NexusReset,
    LogicalUnitReset,
    QueryTask { tag: u64 },
    QueryTaskSet,
    Unknown,
}

impl Function {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::AbortTask { .. } => "ABORT TASK",
            Self::AbortTaskSet => "ABORT TASK SET",
            Self::ClearAca => "CLEAR ACA",
            Self::ClearTaskSet => "CLEAR TASK SET",
            Self::NexusReset => "I_T NEXUS RESET",
            Self::LogicalUnitReset => "LOGICAL UNIT RESET",
            Self::QueryTask { .. } => "QUERY TASK",
            Self::QueryTaskSet => "QUERY TASK SET",
            Self::Unknown => "unknown function",
        }
    }
}

/// The service response to a [`Function`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FunctionResponse {
    Complete,
    /// A query has found a task.
    Succeeded,
    Rejected,
    BadTarget,
    IncorrectLun,
}

impl FunctionResponse {
    /// The response's name in a trace.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Complete => "ok",
            Self::Succeeded => "function-succeeded",
            Self::Rejected => "function-rejected",
            Self::BadTarget => "bad-target",
            Self::IncorrectLun => "incorrect-lun",
        }
    }
}
