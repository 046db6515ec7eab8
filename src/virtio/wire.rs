//! The layouts of virtio-scsi's messages (virtio 1.2, 5.6.6).

use virtio_bindings::virtio_scsi as sys;
use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::bus::TargetId;
use crate::drive::fault::TransportFailure;
use crate::scsi::Cdb;
use crate::target::{self, Function, FunctionResponse, TaskAttribute};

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

impl From<TransportFailure> for ResponseCode {
    fn from(failure: TransportFailure) -> Self {
        match failure {
            TransportFailure::Overrun => Self::Overrun,
            TransportFailure::Aborted => Self::Aborted,
            TransportFailure::BadTarget => Self::BadTarget,
            TransportFailure::Reset => Self::Reset,
            TransportFailure::Busy => Self::Busy,
            TransportFailure::Transport => Self::TransportFailure,
            TransportFailure::Target => Self::TargetFailure,
            TransportFailure::Nexus => Self::NexusFailure,
            TransportFailure::Other => Self::Failure,
        }
    }
}

impl From<FunctionResponse> for ResponseCode {
    fn from(response: FunctionResponse) -> Self {
        match response {
            FunctionResponse::Complete => Self::Ok,
            FunctionResponse::Succeeded => Self::FunctionSucceeded,
            FunctionResponse::Rejected => Self::FunctionRejected,
            FunctionResponse::BadTarget => Self::BadTarget,
            FunctionResponse::IncorrectLun => Self::IncorrectLun,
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

    /// Linux and firmware use flat addressing, and Windows peripheral addressing.
    pub(super) fn decode(&self) -> target::Address {
        target::Address {
            target: (self.always_one == 1).then_some(self.target),
            lun: u16::from_be_bytes([self.lun[0] & !Self::FLAT_SPACE, self.lun[1]]),
        }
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
    function: U32,
    pub(super) address: Address,
    pub(super) tag: U64,
}

impl TaskManagement {
    pub(super) fn function(&self) -> Function {
        match self.function.get() {
            sys::VIRTIO_SCSI_T_TMF_ABORT_TASK => Function::AbortTask { tag: self.tag.get() },
            sys::VIRTIO_SCSI_T_TMF_ABORT_TASK_SET => Function::AbortTaskSet,
            sys::VIRTIO_SCSI_T_TMF_CLEAR_ACA => Function::ClearAca,
            sys::VIRTIO_SCSI_T_TMF_CLEAR_TASK_SET => Function::ClearTaskSet,
            sys::VIRTIO_SCSI_T_TMF_I_T_NEXUS_RESET => Function::NexusReset,
            sys::VIRTIO_SCSI_T_TMF_LOGICAL_UNIT_RESET => Function::LogicalUnitReset,
            sys::VIRTIO_SCSI_T_TMF_QUERY_TASK => Function::QueryTask { tag: self.tag.get() },
            sys::VIRTIO_SCSI_T_TMF_QUERY_TASK_SET => Function::QueryTaskSet,
            _ => Function::Unknown,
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
