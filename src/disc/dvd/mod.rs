//! What a DVD has that a CD has not: layers, and a lead-in that describes them.

mod layers;
mod lead_in;
mod physical;

pub(crate) use layers::Layers;
pub use lead_in::{Key, LeadIn, LeadInError, Protection, TrackPath};
pub(crate) use physical::{MAKER, OPPOSITE_PATH, PhysicalFormat, TWO_LAYERS};

/// The physical sector number of block 0.
pub(crate) const DATA_START: u32 = 0x03_0000;
pub(crate) const ECC_BLOCK_SECTORS: u32 = 16;
/// The most that a single-layer disc holds: 4.7 GB.
pub(crate) const MAX_SINGLE_LAYER_SECTORS: u32 = 2_298_496;
