//! The region that a DVD drive plays, which its user may change five times.

use crate::scsi::Sense;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Region {
    /// A set bit bars that region.
    pub(crate) mask: u8,
    pub(crate) changes_left: u8,
}

impl Default for Region {
    fn default() -> Self {
        Self { mask: u8::MAX, changes_left: 5 }
    }
}

impl Region {
    /// Not set, set, set with a last chance, or set for good.
    pub(crate) fn type_code(self) -> u8 {
        match self.changes_left {
            _ if self.mask == u8::MAX => 0b00,
            0 => 0b11,
            1 => 0b10,
            _ => 0b01,
        }
    }

    /// A drive with no region yet plays only the discs that bar none.
    pub(crate) fn plays(self, barred_regions: u8) -> bool {
        barred_regions == 0 || self.mask | barred_regions != u8::MAX
    }

    pub(crate) fn change_to(&mut self, mask: u8) -> Result<(), Sense> {
        if mask != self.mask {
            let changes_left =
                self.changes_left.checked_sub(1).ok_or(Sense::REGION_IS_PERMANENT)?;
            *self = Self { mask, changes_left };
        }
        Ok(())
    }
}
