//! What a driver did wrong in one command.

use super::lines::Line;
use crate::drive::{Description, describe};

/// Sense codes that only the initiator can cause.
const REFUSALS: &[(&str, &str)] = &[
    ("05/1A/00", "its parameter list is cut short"),
    ("05/20/00", "the drive does not have this command"),
    ("05/21/00", "its address is not on the disc"),
    ("05/21/02", "it writes at another address than the next writable one"),
    ("05/24/00", "a field of its CDB is invalid"),
    ("05/26/00", "a field of its parameter list is invalid"),
    ("05/2C/00", "it comes out of sequence"),
    ("05/30/05", "it writes to a disc that cannot be written so"),
    ("05/30/10", "the disc has not been formatted"),
    ("05/64/00", "it does not suit the kind of track"),
    ("05/64/01", "its packets have the wrong size"),
    ("05/72/03", "it closes a session whose track is still open"),
    ("05/72/04", "it closes a session whose reserved track is not full"),
    ("05/72/05", "it reserves more tracks than the disc can have"),
];

pub(super) fn find(line: &Line) -> Vec<String> {
    let refusal = REFUSALS
        .iter()
        .find(|(sense, _)| *sense == line.sense && !line.forged && !line.is_deferred());
    let mut mistakes: Vec<String> =
        refusal.iter().map(|(_, mistake)| (*mistake).to_owned()).collect();
    if let Some(command) = describe(&line.cdb) {
        let reserved = command.reserved_bits();
        mistakes.extend(
            reserved
                .map(|(byte, bits)| format!("reserved bits {bits:02X}h are set in byte {byte}")),
        );
        mistakes.extend(buffer_mistake(line, &command).map(String::from));
    }
    mistakes
}

fn buffer_mistake(line: &Line, command: &Description) -> Option<&'static str> {
    const TOO_SMALL: &str = "its buffer is smaller than its CDB says";

    if (line.buffer_out > 0 && command.returns_data())
        || (line.buffer_in > 0 && command.takes_data())
    {
        return Some("its buffer is for the other direction");
    }
    let is_undisturbed = !line.forged;
    let wanted = match command.data_len() {
        Some(len) => len,
        None if line.response == "overrun" && is_undisturbed => return Some(TOO_SMALL),
        None if (command.reads_sectors() || command.writes_sectors())
            && line.status == "good"
            && is_undisturbed =>
        {
            line.transferred.into()
        }
        None => return None,
    };
    let buffer = u64::from(line.buffer_in.max(line.buffer_out));
    (buffer != wanted).then_some(if buffer < wanted {
        TOO_SMALL
    } else {
        "its buffer is larger than its CDB says"
    })
}
