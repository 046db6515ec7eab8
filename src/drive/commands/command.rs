//! One row of the command table.

use super::call::{Call, Handled};
use super::layout::Layout;
use super::parts::Parts;
use crate::disc::Disc;
use crate::drive::model::{Feature, Model, Quirk};
use crate::scsi::{Cdb, Field, Reply, Sense};

#[derive(Clone, Copy)]
pub(super) enum Handler {
    /// Runs with or without a disc.
    Unit(fn(&mut Parts<'_>, &Call<'_>) -> Handled),
    /// Runs only with a ready disc, to which one of the command's features applies.
    Medium(fn(&mut Parts<'_>, &Disc, &Call<'_>) -> Handled),
}

type HandlerWithoutUnit = fn(&Call<'_>) -> Result<Reply, Sense>;

#[derive(Clone, Copy)]
pub(super) enum Data {
    None,
    /// A reply, cut to the allocation length in this field.
    In(Field),
    /// As many sectors or descriptors as the CDB counts.
    InCounted,
    /// A parameter list of the length in this field.
    Out(Field),
    /// As many sectors or descriptors as the handler finds.
    OutCounted,
}

pub(crate) struct Command {
    pub(super) opcode: u8,
    pub(crate) name: &'static str,
    pub(super) cdb_len: u8,
    pub(super) layout: Layout,
    /// The draft of 1997 gives it an opcode and a layout.
    pub(super) is_in_draft: bool,
    /// The ATAPI annex has it (table B.1).
    pub(super) is_in_atapi: bool,
    pub(super) data: Data,
    /// Any one of these features offers the command. The first decides whether it is a recording
    /// command.
    pub(super) features: &'static [Feature],
    /// It runs while a unit attention waits, and leaves it waiting.
    pub(crate) passes_attention: bool,
    /// Whether it runs while the drive is reserved for a third party.
    pub(super) passes_reservation: fn(Cdb) -> bool,
    /// It moves the pickup or the disc. That ends audio play (MMC-2 6.1.8.1), and needs a disc
    /// whose load was delayed (4.4.4).
    pub(crate) stops_play: bool,
    /// It promises that the disc is stored, so it shares the result of earlier flushes.
    pub(crate) awaits_flushes: bool,
    /// Its address and length count blocks of the current length, which may be short.
    pub(super) counts_blocks: bool,
    pub(super) handler: Handler,
    /// The answer for a LUN with no drive, if it is not an error.
    pub(super) without_unit: Option<HandlerWithoutUnit>,
}

pub(super) const fn row(
    opcode: u8,
    name: &'static str,
    features: &'static [Feature],
    handler: Handler,
) -> Command {
    Command {
        opcode,
        name,
        cdb_len: Cdb::len_for(opcode),
        layout: &[],
        is_in_draft: true,
        is_in_atapi: true,
        data: Data::None,
        features,
        passes_attention: false,
        passes_reservation: |_| false,
        stops_play: false,
        awaits_flushes: false,
        counts_blocks: false,
        handler,
        without_unit: None,
    }
}

impl Command {
    pub(crate) fn needs_disc(&self) -> bool {
        matches!(self.handler, Handler::Medium(_))
    }

    pub(super) fn is_offered_by(&self, model: &Model) -> bool {
        self.features.iter().any(|&feature| model.offers(feature))
            && (self.is_in_draft || !model.has(Quirk::DraftCommandSet))
            && (self.is_in_atapi || !model.has(Quirk::AtapiCommandSet))
    }

    pub(super) const fn has(self, layout: Layout) -> Self {
        Self { layout, ..self }
    }

    pub(super) const fn not_in_draft(self) -> Self {
        Self { is_in_draft: false, is_in_atapi: false, ..self }
    }

    pub(super) const fn not_in_atapi(self) -> Self {
        Self { is_in_atapi: false, ..self }
    }

    pub(super) const fn passes_reservation(self) -> Self {
        self.passes_reservation_if(|_| true)
    }

    pub(super) const fn passes_reservation_if(self, passes_reservation: fn(Cdb) -> bool) -> Self {
        Self { passes_reservation, ..self }
    }

    pub(super) const fn replies(self, first_byte: u8, last_byte: u8) -> Self {
        Self { data: Data::In(Field::bytes(first_byte, last_byte)), ..self }
    }

    pub(super) const fn replies_counted(self) -> Self {
        Self { data: Data::InCounted, ..self }
    }

    pub(super) const fn takes(self, first_byte: u8, last_byte: u8) -> Self {
        Self { data: Data::Out(Field::bytes(first_byte, last_byte)), ..self }
    }

    pub(super) const fn takes_counted(self) -> Self {
        Self { data: Data::OutCounted, ..self }
    }

    pub(super) const fn passes_attention(self) -> Self {
        Self { passes_attention: true, ..self.passes_reservation() }
    }

    pub(super) const fn awaits_flushes(self) -> Self {
        Self { awaits_flushes: true, ..self }
    }

    pub(super) const fn counts_blocks(self) -> Self {
        Self { counts_blocks: true, ..self }
    }

    pub(super) const fn stops_play(self) -> Self {
        Self { stops_play: true, ..self }
    }

    pub(super) const fn without_unit(self, handler: HandlerWithoutUnit) -> Self {
        Self { without_unit: Some(handler), ..self }
    }
}
