//! The ways in which a model departs from the final MMC. docs/audit.md has the clauses.

/// One departure. Code asks for the quirk that it implements, never for the model's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quirk {
    /// Only the commands for which the draft of 1997 has an opcode and a layout.
    DraftCommandSet,
    /// A DVD command on a CD gets INVALID COMMAND OPERATION CODE (6.1.17).
    DvdOpcodesInvalidOnCd,
    /// READ TOC and READ DISC INFORMATION refuse a DVD.
    NoTocOnDvd,
    /// READ TOC ignores the format bits of SFF-8020.
    IgnoresOldTocFormat,
    /// READ TRACK INFORMATION has the short reply, and takes no session number.
    ShortTrackInformation,
    /// READ DVD STRUCTURE has the draft's formats and layouts (table 114).
    DraftDvdStructures,
    /// A read ends at a gap between tracks (4.1.4).
    GapsEndReads,
    /// READ CD converts the position in the Q sub-channel from BCD (table 92).
    BinaryQ,
    /// A play that fails after its command has ended raises a deferred error (4.2.8).
    DeferredPlayError,
    /// A media event stays queued when a later one has made it obsolete.
    KeepsObsoleteEvents,
    /// A poll that finds no event gets only a header.
    EmptyPollHasNoDescriptor,
    /// Loading another slot raises no unit attention.
    SilentSlotChange,
    /// A change in another slot raises a unit attention even while the current disc is locked.
    AnnouncesOtherSlots,
    /// An eject request is queued only once the guest has been told of the disc.
    EjectRequestNeedsKnownDisc,
    /// The time-out of page 1Dh applies without its TMOE bit.
    AlwaysHeedsTimeOut,
    /// MODE SENSE always gives a medium type and a block descriptor.
    FullModeHeader,
    /// Pages 01h and 2Ah have the draft's lengths, and no speeds.
    ShortModePages,
    /// Page 18h lists the feature sets.
    FeatureSetPage,
    /// MODE SELECT checks the obsolete bytes of page 0Eh.
    StrictAudioPage,

    /// Only the commands of the ATAPI annex (table B.1).
    AtapiCommandSet,
    /// A CDB is a packet of twelve bytes, padded with zeros (B.2.5).
    AtapiPackets,
    /// INQUIRY claims ATAPI, and no SCSI version.
    AtapiInquiry,
    /// The caching page has the code 02h, and pages 07h and 0Ah are missing.
    AtapiModePages,
    /// MODE SELECT takes no block descriptor.
    NoBlockDescriptor,
    /// The Immed bit of page 0Eh cannot be cleared (B.4.2).
    PlayIsAlwaysImmediate,
}

/// The standard that a model follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dialect {
    Mmc,
    Draft1997,
    Atapi,
}

impl Dialect {
    pub(super) fn quirks(self) -> &'static [Quirk] {
        use Quirk::*;

        match self {
            Self::Mmc => &[],
            Self::Draft1997 => &[
                DraftCommandSet,
                DvdOpcodesInvalidOnCd,
                NoTocOnDvd,
                IgnoresOldTocFormat,
                ShortTrackInformation,
                DraftDvdStructures,
                GapsEndReads,
                BinaryQ,
                DeferredPlayError,
                KeepsObsoleteEvents,
                EmptyPollHasNoDescriptor,
                SilentSlotChange,
                AnnouncesOtherSlots,
                EjectRequestNeedsKnownDisc,
                AlwaysHeedsTimeOut,
                FullModeHeader,
                ShortModePages,
                FeatureSetPage,
                StrictAudioPage,
            ],
            Self::Atapi => &[
                AtapiCommandSet,
                AtapiPackets,
                AtapiInquiry,
                AtapiModePages,
                NoBlockDescriptor,
                PlayIsAlwaysImmediate,
            ],
        }
    }
}
