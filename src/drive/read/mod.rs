//! Reading: what the guest gets of each sector, and the transfer that runs outside the drive.

#[cfg_attr(not(feature = "backend"), expect(dead_code, reason = "only the I/O workers read ahead"))]
mod read_ahead;
mod recovery;
mod selection;
mod short_blocks;
mod transfer;

#[cfg(feature = "backend")]
pub(crate) use read_ahead::ReadAhead;
pub use recovery::Depth;
pub(crate) use recovery::apply_scratches;
pub(crate) use selection::{Fields, Selection, SubchannelChoice};
pub(crate) use short_blocks::ShortBlocks;
#[cfg(feature = "backend")]
pub(crate) use transfer::PLAIN_STEP_SECTORS;
pub(crate) use transfer::Transfer;
