//! Fields that several commands have in common.

use std::ops::Range;

use crate::disc::recording::DiscMetadata;
use crate::disc::sector::SectorKind;
use crate::disc::{Disc, Lba, MediumKind, Msf, STANDARD_PREGAP};
use crate::scsi::{Cdb, Field, Reply, Sense};

pub(crate) const EXPECTED_TYPE: Field = Field::bits(1, 4, 2);
/// The authentication grant ID of the DVD commands.
pub(crate) const GRANT: Field = Field::bits(10, 7, 6);

/// Four bytes, in the form that a command's MSF bit chose (4.1.1).
pub(crate) fn address(lba: Lba, as_msf: bool) -> Reply {
    match as_msf {
        true => Reply::new().zeros(1).bytes(&Msf::from(lba).to_bytes()),
        false => Reply::new().bytes(&lba.to_be_bytes()),
    }
}

pub(crate) fn msf_field(cdb: &Cdb, field: Field) -> Result<Lba, Sense> {
    let [.., minute, second, frame] = cdb.get(field).to_be_bytes();
    Msf::new(minute, second, frame).map(Lba::from).ok_or(field.invalid())
}

/// Table 82. `None` takes any kind.
pub(crate) fn expected_kind(cdb: &Cdb) -> Result<Option<SectorKind>, Sense> {
    use SectorKind::{Audio, Form1, Form2, Formless, Mode1};

    let kinds = [None, Some(Audio), Some(Mode1), Some(Formless), Some(Form1), Some(Form2)];
    kinds.get(usize::from(cdb.u8(EXPECTED_TYPE))).copied().ok_or(EXPECTED_TYPE.invalid())
}

/// The range, if it lies between the first pre-gap and the last lead-out, or on a DVD+R's blank
/// part. The sense names the first address beyond them (MMC-2 4.1.4).
pub(crate) fn sectors_on(disc: &Disc, first: i128, count: u64) -> Result<Range<Lba>, Sense> {
    let end = match disc.kind() {
        MediumKind::DvdPlusR => {
            disc.with_metadata(DiscMetadata::capacity).map(|sectors| Lba::ZERO + sectors)
        }
        _ => None,
    };
    let (lowest, capacity) =
        (-i128::from(STANDARD_PREGAP), i128::from(end.unwrap_or(disc.lead_out()).0));
    if first < lowest {
        return Err(Sense::LBA_OUT_OF_RANGE.at_sector(first as i32));
    }
    if first >= capacity || i128::from(count) > capacity - first {
        return Err(Sense::LBA_OUT_OF_RANGE.at(first.max(capacity) as u64));
    }
    let start = Lba(first as i32);
    Ok(start..start + count as u32)
}
