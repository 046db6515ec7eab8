//! SET CD SPEED (MMC-2 6.1.34) and GET PERFORMANCE.

use super::{Action, Call, Handled};
use crate::disc::Disc;
use crate::drive::Drive;
use crate::scsi::{Field, Reply, flags};

const READ_SPEED: Field = Field::bytes(2, 3);

const WRITE: Field = Field::bit(1, 2);
const EXCEPTIONS: Field = Field::bits(1, 1, 0);
const MAX_DESCRIPTORS: Field = Field::bytes(8, 9);
const TYPE: Field = Field::byte(10);

pub(super) fn set_cd_speed(drive: &mut Drive, call: &Call<'_>) -> Handled {
    drive.speed_limit = Some(call.cdb.u16(READ_SPEED));
    Ok(Action::Good)
}

/// The drive reads at one speed over the whole disc, with no exceptions, and does not write.
pub(super) fn get_performance(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    const PERFORMANCE: u8 = 0;
    const WRITE_SPEEDS: u8 = 3;
    const RESERVED_EXCEPTIONS: u8 = 0b11;
    const DESCRIBES_WRITING: u8 = 1 << 1;
    const DESCRIBES_EXCEPTIONS: u8 = 1 << 0;
    const HEADER_LEN: usize = 8;
    const DESCRIPTOR_LEN: usize = 16;

    let (kind, descriptors) = match call.cdb.u8(TYPE) {
        PERFORMANCE if call.cdb.u8(EXCEPTIONS) == RESERVED_EXCEPTIONS => {
            return Err(EXCEPTIONS.invalid());
        }
        PERFORMANCE => {
            let kind = flags([
                (DESCRIBES_WRITING, call.cdb.flag(WRITE)),
                (DESCRIBES_EXCEPTIONS, call.cdb.flag(EXCEPTIONS)),
            ]);
            let speed = u32::from(drive.speed());
            let nominal = || Reply::new().u32(0).u32(speed).u32(disc.sectors() - 1).u32(speed);
            (kind, if kind == 0 { nominal() } else { Reply::new() })
        }
        WRITE_SPEEDS => (0, Reply::new()),
        _ => return Err(TYPE.invalid()),
    };
    let reply = Reply::new().sized_u32(Reply::new().u8(kind).zeros(3).append(descriptors));
    let room = HEADER_LEN + DESCRIPTOR_LEN * usize::from(call.cdb.u16(MAX_DESCRIPTORS));
    Ok(Action::Reply(reply.cut_to(room)))
}
