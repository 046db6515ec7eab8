//! Recordable discs: the rules of each medium, and the order in which changes reach storage.
//!
//! A [`Burn`] checks a change and applies it to the metadata at once, without I/O. Its writes wait
//! in a queue until a thread flushes the change's [`PendingWrite`].

mod appending;
mod at_once;
mod block;
mod burn;
mod closing;
mod cue_sheet;
mod erasing;
mod geometry;
mod mastering;
mod memory;
mod metadata;
mod pending_write;
mod queue;
mod raw_toc;
mod session_plan;
mod settings;
mod status;
mod validity;
mod view;

use std::fmt::Debug;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::{Lba, Stored};

pub(crate) use block::{BlockForm, SentSubchannel};
pub(crate) use burn::Burn;
pub(crate) use erasing::{Blanking, PacketFormat};
pub(crate) use geometry::{CD_LEAD_IN_START, stored_offset, stored_sector_len, stored_sectors};
pub(crate) use metadata::{DiscMetadata, Style};
pub(crate) use pending_write::PendingWrite;
pub(crate) use queue::{BUFFER_LEN, Recording};
pub(crate) use settings::{Method, Settings};
pub(crate) use status::TrackStatus;

/// Where a recordable disc is kept.
pub(crate) trait Store: Debug + Send + Sync {
    /// The sectors from `first` on, which are [`stored_sector_len`] apart.
    fn sectors_from(self: Arc<Self>, first: Lba) -> Stored;

    fn write(&self, first: Lba, sectors: &[u8]) -> io::Result<()>;

    /// Makes sectors read as zeros, and gives their space back.
    fn erase(&self, sectors: Range<Lba>) -> io::Result<()>;

    /// Makes all that was written durable, and then the metadata that names it. `is_writing` says
    /// that a crash now would still interrupt a track or lose its last sectors.
    fn commit(&self, metadata: &DiscMetadata, is_writing: bool) -> io::Result<()>;

    /// Forgets that the last writer ended between a write and its sync.
    fn clear_unsynced_mark(&self) -> io::Result<()> {
        Ok(())
    }
}

/// Why a change was not made. The disc is as it was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rejection {
    /// The address is not a next writable address, and cannot be overwritten.
    WrongAddress,
    PastEnd,
    /// The settings do not suit the track.
    WrongMode,
    WrongMedium,
    WrongPacketSize,
    OutOfSequence,
    /// A track's number or size is invalid.
    BadArgument,
    /// The cue sheet's entry at this byte offset is invalid.
    BadCueEntry(usize),
    TooManyTracks,
    IncompleteTrack,
    UnfinishedReservation,
    NotFormatted,
    WriteProtected,
    /// The initiator sent fewer bytes than its sectors have.
    ShortData,
}

type RuleResult<T = ()> = Result<T, Rejection>;

fn require(holds: bool, otherwise: Rejection) -> RuleResult {
    if holds { Ok(()) } else { Err(otherwise) }
}
