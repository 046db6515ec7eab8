//! The control queue: task management and subscriptions (virtio 1.2, 5.6.6.2).

use virtio_bindings::virtio_scsi as sys;
use zerocopy::IntoBytes;
use zerocopy::little_endian::U32;

use super::chain::Chain;
use super::events::Notifications;
use super::rings::Rings;
use super::wire::{
    MEDIA_CHANGE, NotificationRequest, NotificationResponse, ResponseCode, TaskManagement,
};
use crate::disc::Buffer;
use crate::target::Target;

/// Each request begins with its type.
const BODY_OFFSET: usize = size_of::<U32>();

pub(super) enum ControlRequest {
    TaskManagement,
    Notification { is_subscription: bool },
    Invalid,
}

impl ControlRequest {
    pub(super) fn in_chain(chain: &Chain) -> Self {
        let kind = chain.readable(0).read_object::<U32>().filter(|_| chain.defect().is_none());
        match kind.map(U32::get) {
            Some(sys::VIRTIO_SCSI_T_TMF) => Self::TaskManagement,
            Some(sys::VIRTIO_SCSI_T_AN_QUERY) => Self::Notification { is_subscription: false },
            Some(sys::VIRTIO_SCSI_T_AN_SUBSCRIBE) => Self::Notification { is_subscription: true },
            _ => Self::Invalid,
        }
    }
}

pub(super) fn refuse(chain: Chain, rings: &mut Rings) {
    log::warn!("refused a control request: {}", chain.defect().unwrap_or("unknown type"));
    rings.answer(chain, &[ResponseCode::Failure as u8]);
}

pub(super) fn manage_tasks(chain: Chain, target: &mut Target<Rings>, rings: &mut Rings) {
    let request = chain.readable(BODY_OFFSET).read_object::<TaskManagement>();
    match request.filter(|_| chain.writable(0).len() > 0) {
        Some(request) => target.manage(request.function(), request.address.decode(), chain, rings),
        None => rings.answer(chain, &[ResponseCode::Failure as u8]),
    }
}

/// Answers a query for the events that a drive has. With `notifications` it also subscribes.
pub(super) fn serve_notification(
    chain: Chain,
    target: &Target<Rings>,
    notifications: Option<&mut Notifications>,
    rings: &mut Rings,
) {
    let request = chain.readable(BODY_OFFSET).read_object::<NotificationRequest>();
    let result = request.ok_or(ResponseCode::Failure).and_then(|request| {
        let drive = target.logical_unit(request.address.decode())?;
        let events = request.events.get() & MEDIA_CHANGE;
        notifications.into_iter().for_each(|own| own.subscribe(drive, events != 0));
        Ok(events)
    });
    let response = NotificationResponse {
        events: result.unwrap_or(0).into(),
        code: result.err().unwrap_or(ResponseCode::Ok) as u8,
    };
    rings.answer(chain, response.as_bytes());
}
