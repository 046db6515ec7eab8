//! What a mode page is made from.

use crate::drive::loader::Mechanism;
use crate::drive::model::Model;
use crate::drive::pickup::Mechanics;
use crate::drive::unit::mode::ModePages;

#[derive(Clone, Copy)]
pub(crate) struct ModeParts<'a> {
    pub(crate) model: &'a Model,
    pub(crate) pages: &'a ModePages,
    pub(crate) mechanism: &'a Mechanism,
    pub(crate) mechanics: Mechanics<'a>,
    /// The speed limits that the guest has set, in kB/s.
    pub(crate) read_limit: Option<u16>,
    pub(crate) write_limit: Option<u16>,
}

/// Which values of a page MODE SENSE asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum View {
    Current,
    Changeable,
    Default,
    Saved,
}

impl View {
    /// The value of a field that the guest cannot change.
    pub(super) fn fixed<T: Default>(self, value: T) -> T {
        if self == Self::Changeable { T::default() } else { value }
    }
}
