//! GET EVENT STATUS NOTIFICATION (MMC-2 5.2.8, in the layout of the final MMC).

use super::{Action, Call, Handled};
use crate::drive::pending::Awaited;
use crate::drive::{Drive, Response};
use crate::scsi::{Field, Reply, flags};

const POLLED: Field = Field::bit(1, 0);
const REQUESTED_CLASSES: Field = Field::byte(4);

const MEDIA_CLASS: u8 = 4;
const SUPPORTED_CLASSES: u8 = 1 << MEDIA_CLASS;
const NO_EVENT_AVAILABLE: u8 = 0x80;
const NO_CHANGE: u8 = 0;
const HEADER_LEN: usize = 4;

pub(super) fn get_event_status(drive: &mut Drive, call: &Call<'_>) -> Handled {
    let is_empty_poll = call.cdb.flag(POLLED) && drive.media_events.peek().is_none();
    let is_unsupported = call.cdb.u8(REQUESTED_CLASSES) & SUPPORTED_CLASSES == 0;
    if is_unsupported || (is_empty_poll && drive.config.model.follows_draft) {
        let header = Reply::new().u8(NO_EVENT_AVAILABLE).u8(SUPPORTED_CLASSES);
        Ok(Action::Reply(Reply::new().sized_u16(header)))
    } else if call.cdb.flag(POLLED) {
        Ok(Action::Reply(report_media_event(drive, call.length)))
    } else {
        Ok(Action::Wait(Awaited::MediaEvent { allocation_len: call.length }))
    }
}

pub(in crate::drive) fn media_event_response(drive: &mut Drive, allocation_len: usize) -> Response {
    Response::reply(report_media_event(drive, allocation_len).cut_to(allocation_len))
}

/// Gives the tray's state even with no event, as Linux asks for it this way.
fn report_media_event(drive: &mut Drive, allocation_len: usize) -> Reply {
    const TRAY_OPEN: u8 = 1 << 0;
    const MEDIA_PRESENT: u8 = 1 << 1;

    let queued = drive.media_events.peek();
    let current = drive.mechanism.current.0;
    let (event, slots) =
        queued.map_or((NO_CHANGE, current..=current), |q| (q.event as u8, q.slots));
    // A host that takes only the header has not been told.
    if allocation_len > HEADER_LEN {
        drive.media_events.consume();
    }
    let body = Reply::new()
        .u8(MEDIA_CLASS)
        .u8(SUPPORTED_CLASSES)
        .u8(event)
        .u8(flags([
            (TRAY_OPEN, drive.mechanism.is_open()),
            (MEDIA_PRESENT, drive.mechanism.mounted().is_ok()),
        ]))
        .u8(*slots.start())
        .u8(*slots.end());
    Reply::new().sized_u16(body)
}
