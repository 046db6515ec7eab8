//! What a CDB says, without running it.

use std::ops::Range;

use super::audio::play::USES_MSF;
use super::command::{Command, Data};
use super::fields::msf_field;
use super::layout::{BLOCKS, BYTCHK, CALIBRATE, CORRCT, FROM_MSF, LBA, TO_MSF};
use super::read::blocks::BLOCKS_FOR_LENGTH_0;
use super::table;
use crate::disc::Lba;
use crate::drive::faults::CommandTraits;
use crate::drive::model::Model;
use crate::drive::read::ShortBlocks;
use crate::drive::unit::mode::BlockLen;
use crate::scsi::{Cdb, Field};

/// Which way a command's data goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// It has no data.
    None,
    /// From the drive to the guest.
    In,
    /// From the guest to the drive.
    Out,
}

/// What a CDB says, from [`describe`].
#[derive(Clone, Copy)]
pub struct Description {
    command: &'static Command,
    cdb: Cdb,
}

/// Reads a CDB without running it, as a controller has to before the data phase. `None` if no model
/// has the opcode.
///
/// ```
/// use vhost_cdrom::drive::{Direction, describe};
///
/// let inquiry = describe(&[0x12, 0, 0, 0, 36, 0]).unwrap();
/// assert_eq!((inquiry.direction(), inquiry.data_len()), (Direction::In, Some(36)));
/// ```
pub fn describe(cdb: &[u8]) -> Option<Description> {
    Some(Description { command: table::find(cdb)?, cdb: Cdb::new(cdb) })
}

/// Whether the command only asks or reads, so that it does no harm to run it twice.
pub(crate) fn is_repeatable(cdb: &[u8]) -> bool {
    const TEST_UNIT_READY: u8 = 0x00;

    describe(cdb).is_none_or(|command| {
        command.returns_data() || command.reads_sectors() || command.cdb.opcode() == TEST_UNIT_READY
    })
}

/// The opcodes of a command such as `READ (10)`, or `READ` for all its sizes. Letter case, spaces
/// and punctuation do not matter. An unknown name has none.
pub fn opcodes_named(name: &str) -> Vec<u8> {
    let fold = |name: &str| name.replace(|c: char| !c.is_alphanumeric(), "").to_lowercase();
    let wanted = fold(name);
    let is_named = |command: &&Command| {
        let short = command.name.split(['(', '/']).next().unwrap_or_default();
        wanted == fold(command.name) || wanted == fold(short)
    };
    table::COMMANDS.iter().filter(is_named).map(|command| command.opcode).collect()
}

/// What fault rules need to know of an opcode.
pub(crate) fn traits_of(opcode: u8, model: &Model) -> CommandTraits {
    let Some(command) = describe(&[opcode]) else { return CommandTraits::default() };
    let has = |name: &str| command.field(name).is_some();
    let writes_sectors = command.writes_sectors();
    CommandTraits {
        name: Some(command.name()),
        is_offered: command.command.is_offered_by(model),
        has_address: has(LBA) || has(FROM_MSF),
        returns_data: command.returns_data(),
        reads_sectors: command.reads_sectors(),
        writes_sectors,
        meets_scratches: command.reads_sectors() || has(BYTCHK),
        calibrates: writes_sectors || has(CALIBRATE),
    }
}

impl std::fmt::Debug for Description {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name())
    }
}

impl Description {
    /// The name in the standard, such as `READ (10)`.
    pub fn name(&self) -> &'static str {
        self.command.name
    }

    /// Which way its data goes.
    pub fn direction(&self) -> Direction {
        match self.command.data {
            Data::None => Direction::None,
            Data::In(_) | Data::InCounted => Direction::In,
            Data::Out(_) | Data::OutCounted => Direction::Out,
        }
    }

    /// Every field that the command has, whatever this CDB holds.
    pub(crate) fn all_fields(&self) -> impl Iterator<Item = (&'static str, Field)> + use<> {
        let length = match self.command.data {
            Data::In(field) | Data::Out(field) => Some(("length", field)),
            Data::None | Data::InCounted | Data::OutCounted => None,
        };
        self.command.layout.iter().copied().chain(length)
    }

    fn layout(&self) -> impl Iterator<Item = (&'static str, Field)> + use<> {
        // PLAY CD has both kinds of address, and its MSF bit chooses.
        let has = |wanted: &str| self.command.layout.iter().any(|&(name, _)| name == wanted);
        let unused = match self.cdb.flag(USES_MSF) {
            _ if !(has(LBA) && has(FROM_MSF)) => ["", ""],
            true => [LBA, BLOCKS],
            false => [FROM_MSF, TO_MSF],
        };
        self.all_fields().filter(move |(name, _)| !unused.contains(name))
    }

    fn field(&self, name: &str) -> Option<Field> {
        self.layout().find_map(|(own, field)| (own == name).then_some(field))
    }

    #[cfg(feature = "backend")]
    pub(crate) fn fields(self) -> impl Iterator<Item = (&'static str, u64)> {
        self.layout().map(move |(name, field)| (name, self.cdb.get(field)))
    }

    /// Each byte that has reserved bits set, with those bits.
    #[cfg(any(feature = "backend", test))]
    pub(crate) fn reserved_bits(self) -> impl Iterator<Item = (u8, u8)> {
        const VENDOR_NACA_FLAG_AND_LINK: u8 = 0b1100_0111;

        let control = self.command.cdb_len - 1;
        let set_in = move |byte: u8| {
            let defined = if byte == control { VENDOR_NACA_FLAG_AND_LINK } else { 0 };
            let defined =
                self.layout().fold(defined, |bits, (_, field)| bits | field.mask_in(byte));
            (byte, self.cdb.u8(Field::byte(byte)) & !defined)
        };
        (1..=control).map(set_in).filter(|&(_, bits)| bits != 0)
    }

    /// The most bytes that it moves. `None` if the CDB counts sectors or descriptors, whose size
    /// depends on the disc and the mode pages: take the length from the guest's buffer then.
    pub fn data_len(&self) -> Option<u64> {
        match self.command.data {
            Data::None => Some(0),
            Data::In(field) | Data::Out(field) => Some(self.cdb.get(field)),
            Data::InCounted | Data::OutCounted => None,
        }
    }

    pub(crate) fn takes_data(&self) -> bool {
        self.direction() == Direction::Out
    }

    pub(crate) fn returns_data(&self) -> bool {
        self.direction() == Direction::In
    }

    pub(crate) fn reads_sectors(&self) -> bool {
        self.command.stops_play
            && !self.takes_data()
            && self.field(BLOCKS).or(self.field(TO_MSF)).or(self.field(CORRCT)).is_some()
    }

    pub(crate) fn writes_sectors(&self) -> bool {
        self.takes_data() && self.field(BLOCKS).is_some()
    }

    /// The sectors that it names, when the pickup is at `position`.
    pub(crate) fn sectors(&self, position: Lba, block_len: BlockLen) -> Option<Range<Lba>> {
        let cdb = &self.cdb;
        if let (Some(start), Some(end)) = (self.field(FROM_MSF), self.field(TO_MSF)) {
            let time = |field: Field, otherwise: Lba| msf_field(cdb, field).unwrap_or(otherwise);
            return Some(time(start, position)..time(end, Lba(i32::MAX)));
        }
        let address = self.field(LBA)?;
        let is_from_here = cdb.is_all_ones(address) && !self.command.stops_play;
        let start =
            if is_from_here { position } else { Lba(u32::try_from(cdb.get(address)).ok()? as i32) };
        let count = match self.field(BLOCKS).map_or(1, |field| cdb.get(field)) {
            0 if self.command.cdb_len == Cdb::MIN_LEN => BLOCKS_FOR_LENGTH_0,
            count => count,
        };
        if self.command.counts_blocks && block_len.is_short() {
            let held = ShortBlocks::new(block_len.per_sector(), cdb.get(address), count)?.sectors();
            return Some(Lba(held.start as i32)..Lba(held.end.min(i32::MAX as u64) as i32));
        }
        Some(start..start + count as u32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::disc::Disc;
    use crate::drive::{ChangerConfig, Drive, DriveConfig, Outcome, Request, TaskId, Time};

    /// A bit that changes a handler's answer must not be listed as reserved.
    #[test]
    fn the_layouts_name_every_bit_that_a_handler_heeds() {
        let answer = |cdb: &[u8]| {
            let discs = vec![Disc::from_user_data(vec![1; 8192]).ok(); 2];
            let mut drive =
                Drive::changer(DriveConfig::default(), ChangerConfig::default(), discs).unwrap();
            let mut data = vec![0; 1 << 13];
            let results = [&[0; 6], cdb].map(|cdb| {
                match drive.submit(Request::new(TaskId(0), cdb), Time::ZERO) {
                    Outcome::Ready(response) => Some(drive.deliver(response, &mut data)),
                    Outcome::Pending => None,
                }
            });
            (results, data)
        };
        for command in table::COMMANDS {
            let clean = [&[command.opcode][..], &[0; 15]].concat();
            for (byte, bit) in (1..usize::from(command.cdb_len))
                .flat_map(|byte| (0..8).map(move |bit| (byte, bit)))
            {
                let mut cdb = clean.clone();
                cdb[byte] = 1 << bit;
                let is_reserved = describe(&cdb).unwrap().reserved_bits().next().is_some();
                assert!(!is_reserved || answer(&cdb) == answer(&clean), "{cdb:02x?}");
            }
        }
    }
}
