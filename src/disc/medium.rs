//! The physical kinds of disc.

/// The physical kind of a disc.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MediumKind {
    /// A pressed CD.
    CdRom,
    /// A pressed DVD.
    DvdRom,
    /// An 80-minute CD that is written once.
    CdR,
    /// An 80-minute CD that can be erased.
    CdRw,
    /// A DVD that is written once, in increments or all at once.
    DvdR,
    /// A DVD that is written once, in fragments and sessions.
    DvdPlusR,
    /// A DVD that is formatted, and then written anywhere.
    DvdPlusRw,
    /// A DVD that comes formatted, and is written anywhere.
    DvdRam,
}

impl MediumKind {
    /// The recordable media, with their names on the command line and in a recorded disc's file.
    pub(crate) const RECORDABLE: [(&str, Self); 6] = [
        ("cd-r", Self::CdR),
        ("cd-rw", Self::CdRw),
        ("dvd-r", Self::DvdR),
        ("dvd+r", Self::DvdPlusR),
        ("dvd+rw", Self::DvdPlusRw),
        ("dvd-ram", Self::DvdRam),
    ];

    pub(crate) fn is_recordable(self) -> bool {
        Self::RECORDABLE.iter().any(|&(_, kind)| kind == self)
    }

    pub(crate) fn is_cd(self) -> bool {
        matches!(self, Self::CdRom | Self::CdR | Self::CdRw)
    }

    /// Whether any sector can be overwritten. Such a medium has no recorded tracks.
    pub(crate) fn is_random_writable(self) -> bool {
        matches!(self, Self::DvdPlusRw | Self::DvdRam)
    }

    pub(crate) fn is_erasable(self) -> bool {
        self == Self::CdRw || self.is_random_writable()
    }

    /// The kind of disc that a read-only drive reports for this medium.
    pub(crate) fn pressed(self) -> Self {
        if self.is_cd() { Self::CdRom } else { Self::DvdRom }
    }
}
