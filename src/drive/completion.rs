//! How a command ended.

use serde::{Deserialize, Serialize};

use crate::scsi::{Sense, Status};

/// How a command ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Completion {
    /// The SCSI status.
    pub status: Status,
    /// The reason for a CHECK CONDITION.
    pub sense: Option<Sense>,
    /// How many bytes at the start of the data-in buffer are valid.
    pub data_in_len: usize,
    /// How many bytes of data-out the drive took.
    pub data_out_len: usize,
    /// A buffer was too small for the command, which failed with no valid data.
    pub overrun: bool,
    /// What a transport should report in place of the status, which is TASK ABORTED.
    pub transport_failure: Option<TransportFailure>,
}

impl Completion {
    /// What the initiator gets if it gets no status: an injected failure, or an overrun.
    #[cfg(feature = "backend")]
    pub(crate) fn failure_in_place_of_status(&self) -> Option<TransportFailure> {
        self.transport_failure.or(self.overrun.then_some(TransportFailure::Overrun))
    }

    pub(super) const GOOD: Self = Self::with_status(Status::Good);
    pub(super) const OVERRUN: Self =
        Self { overrun: true, ..Self::failed(Sense::INVALID_FIELD_IN_CDB) };

    pub(super) const fn with_status(status: Status) -> Self {
        Self {
            status,
            sense: None,
            data_in_len: 0,
            data_out_len: 0,
            overrun: false,
            transport_failure: None,
        }
    }

    pub(super) const fn lost(failure: TransportFailure) -> Self {
        Self { transport_failure: Some(failure), ..Self::with_status(Status::TaskAborted) }
    }

    pub(super) const fn failed(sense: Sense) -> Self {
        Self { sense: Some(sense), ..Self::with_status(Status::CheckCondition) }
    }
}

/// CHECK CONDITION, with this sense.
impl From<Sense> for Completion {
    fn from(sense: Sense) -> Self {
        Self::failed(sense)
    }
}

/// A response of virtio-scsi that leaves a command without a status (virtio 1.2, 5.6.6.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[serde(rename_all = "kebab-case")]
pub enum TransportFailure {
    /// The buffer was too small.
    Overrun,
    /// Task management ended it.
    Aborted,
    /// There is no such target.
    BadTarget,
    /// A reset ended it.
    Reset,
    /// It should be sent again.
    Busy,
    /// The connection to the target failed.
    Transport,
    /// The target failed, and other paths would not help.
    Target,
    /// This path failed, and another might work.
    Nexus,
    /// Anything else.
    Other,
}

#[cfg(feature = "backend")]
impl TransportFailure {
    /// With their names in fault rules and traces.
    pub(crate) const ALL: [(&str, Self); 9] = [
        ("overrun", Self::Overrun),
        ("aborted", Self::Aborted),
        ("bad-target", Self::BadTarget),
        ("reset", Self::Reset),
        ("busy", Self::Busy),
        ("transport-failure", Self::Transport),
        ("target-failure", Self::Target),
        ("nexus-failure", Self::Nexus),
        ("failure", Self::Other),
    ];
}
