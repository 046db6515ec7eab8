//! The layouts of virtio-scsi's messages (virtio 1.2, 5.6.6).

use virtio_bindings::virtio_scsi as sys;
use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::bus::{Bus, TargetId};
use crate::drive::Completion;
use crate::drive::fault::TransportFailure;
use crate::scsi::Cdb;

pub(super) const EVENT_LEN: usize = size_of::<Event>();

/// The bit for media events in an asynchronous notification (MMC's class 4).
pub(super) const MEDIA_CHANGE: u32 = 1 << 4;

/// The `response` field: what became of a request in transport.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum ResponseCode {
    /// Also FUNCTION COMPLETE.
    Ok = sys::VIRTIO_SCSI_S_OK as u8,
    Overrun = sys::VIRTIO_SCSI_S_OVERRUN as u8,
    Aborted = sys::VIRTIO_SCSI_S_ABORTED as u8,
    BadTarget = sys::VIRTIO_SCSI_S_BAD_TARGET as u8,
    Reset = sys::VIRTIO_SCSI_S_RESET as u8,
    Busy = sys::VIRTIO_SCSI_S_BUSY as u8,
    TransportFailure = sys::VIRTIO_SCSI_S_TRANSPORT_FAILURE as u8,
    TargetFailure = sys::VIRTIO_SCSI_S_TARGET_FAILURE as u8,
    NexusFailure = sys::VIRTIO_SCSI_S_NEXUS_FAILURE as u8,
    Failure = sys::VIRTIO_SCSI_S_FAILURE as u8,
    FunctionSucceeded = sys::VIRTIO_SCSI_S_FUNCTION_SUCCEEDED as u8,
    FunctionRejected = sys::VIRTIO_SCSI_S_FUNCTION_REJECTED as u8,
    IncorrectLun = sys::VIRTIO_SCSI_S_INCORRECT_LUN as u8,
}

impl ResponseCode {
    /// For a command that has no status to report.
    pub(super) fn in_place_of(completion: &Completion) -> Option<Self> {
        let failure = completion.transport_failure;
        Some(match failure.or(completion.overrun.then_some(TransportFailure::Overrun))? {
            TransportFailure::Overrun => Self::Overrun,
            TransportFailure::Aborted => Self::Aborted,
            TransportFailure::BadTarget => Self::BadTarget,
            TransportFailure::Reset => Self::Reset,
            TransportFailure::Busy => Self::Busy,
            TransportFailure::Transport => Self::TransportFailure,
            TransportFailure::Target => Self::TargetFailure,
            TransportFailure::Nexus => Self::NexusFailure,
            TransportFailure::Other => Self::Failure,
        })
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Overrun => "overrun",
            Self::Aborted => "aborted",
            Self::BadTarget => "bad-target",
            Self::Reset => "reset",
            Self::Busy => "busy",
            Self::TransportFailure => "transport-failure",
            Self::TargetFailure => "target-failure",
            Self::NexusFailure => "nexus-failure",
            Self::Failure => "failure",
            Self::FunctionSucceeded => "function-succeeded",
            Self::FunctionRejected => "function-rejected",
            Self::IncorrectLun => "incorrect-lun",
        }
    }
}

#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Address {
    always_one: u8,
    target: u8,
    lun: [u8; 2],
    lower_levels: [u8; 4],
}

impl Address {
    const FLAT_SPACE: u8 = 0x40;

    pub(super) fn of(target: TargetId) -> Self {
        Self { always_one: 1, target: target.number(), ..Self::default() }
    }

    pub(super) fn target_on(&self, bus: &Bus) -> Option<TargetId> {
        bus.target(self.target).filter(|_| self.always_one == 1)
    }

    /// Linux and firmware use flat addressing, and Windows peripheral addressing.
    pub(super) fn lun(&self) -> u16 {
        u16::from_be_bytes([self.lun[0] & !Self::FLAT_SPACE, self.lun[1]])
    }

    pub(super) fn is_lun_0(&self) -> bool {
        self.lun() == 0
    }
}

/// The driver chooses the size of the CDB's field. Any data-out follows it.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
pub(super) struct RequestHeader {
    pub(super) address: Address,
    pub(super) tag: U64,
    attribute: u8,
    priority_and_reference: [u8; 2],
    pub(super) cdb: [u8; Cdb::MAX_LEN],
}

/// When a task may start, among the others of its drive (SAM-3 8.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TaskAttribute {
    Simple,
    Ordered,
    HeadOfQueue,
}

impl RequestHeader {
    /// The drives have no ACA condition, so that attribute counts as SIMPLE.
    pub(super) fn attribute(&self) -> TaskAttribute {
        match self.attribute.into() {
            sys::VIRTIO_SCSI_S_ORDERED => TaskAttribute::Ordered,
            sys::VIRTIO_SCSI_S_HEAD => TaskAttribute::HeadOfQueue,
            _ => TaskAttribute::Simple,
        }
    }
}

/// The sense and any data-in follow.
#[derive(Default, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct ResponseHeader {
    pub(super) sense_len: U32,
    pub(super) residual: U32,
    pub(super) status_qualifier: U16,
    pub(super) status: u8,
    pub(super) code: u8,
}

/// It follows the control request's type.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
pub(super) struct TaskManagement {
    pub(super) function: U32,
    pub(super) address: Address,
    pub(super) tag: U64,
}

impl TaskManagement {
    pub(super) fn name(&self) -> &'static str {
        match self.function.get() {
            sys::VIRTIO_SCSI_T_TMF_ABORT_TASK => "ABORT TASK",
            sys::VIRTIO_SCSI_T_TMF_ABORT_TASK_SET => "ABORT TASK SET",
            sys::VIRTIO_SCSI_T_TMF_CLEAR_ACA => "CLEAR ACA",
            sys::VIRTIO_SCSI_T_TMF_CLEAR_TASK_SET => "CLEAR TASK SET",
            sys::VIRTIO_SCSI_T_TMF_I_T_NEXUS_RESET => "I_T NEXUS RESET",
            sys::VIRTIO_SCSI_T_TMF_LOGICAL_UNIT_RESET => "LOGICAL UNIT RESET",
            sys::VIRTIO_SCSI_T_TMF_QUERY_TASK => "QUERY TASK",
            sys::VIRTIO_SCSI_T_TMF_QUERY_TASK_SET => "QUERY TASK SET",
            _ => "unknown function",
        }
    }
}

/// It follows the control request's type.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
pub(super) struct NotificationRequest {
    pub(super) address: Address,
    pub(super) events: U32,
}

#[derive(IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct NotificationResponse {
    pub(super) events: U32,
    pub(super) code: u8,
}

#[derive(Default, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Event {
    pub(super) kind: U32,
    pub(super) address: Address,
    pub(super) reason: U32,
}
