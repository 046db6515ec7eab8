//! How a DVD's sectors are spread over its layers (DVD model 4.2 and table 5).

/// The physical sector number of block 0.
pub(crate) const DATA_START: u32 = 0x03_0000;

const SECTOR_NUMBER_MASK: u32 = 0xff_ffff;
pub(crate) const ECC_BLOCK_SECTORS: u32 = 16;
/// The most that a single-layer disc holds: 4.7 GB.
pub(crate) const MAX_SINGLE_LAYER_SECTORS: u32 = 2_298_496;
/// Layer 1 mirrors the sector numbers of layer 0, so each layer has half of the 24-bit range.
const MAX_DESCRIBABLE_SECTORS: u32 = 2 * (0x80_0000 - DATA_START);

/// The data area, in physical sector numbers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layers {
    /// The last sector of layer 0, if a second layer follows on an opposite track path.
    pub(crate) layer_0_end: Option<u32>,
    pub(crate) data_end: u32,
}

impl Layers {
    pub(crate) fn holding(sectors: u32) -> Self {
        if sectors <= MAX_SINGLE_LAYER_SECTORS {
            return Self { layer_0_end: None, data_end: DATA_START + sectors - 1 };
        }
        let sectors = sectors.min(MAX_DESCRIBABLE_SECTORS);
        let on_layer_0 = sectors.div_ceil(2).next_multiple_of(ECC_BLOCK_SECTORS);
        let layer_0_end = DATA_START + on_layer_0 - 1;
        let layer_1_start = !layer_0_end & SECTOR_NUMBER_MASK;
        Self { layer_0_end: Some(layer_0_end), data_end: layer_1_start + sectors - on_layer_0 - 1 }
    }

    pub(crate) fn count(&self) -> u8 {
        1 + u8::from(self.layer_0_end.is_some())
    }
}
