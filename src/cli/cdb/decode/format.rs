//! The vocabulary in which the formats of replies are written down.

use crate::scsi::Field;

pub(super) struct Format {
    pub(super) header: &'static [Item],
    pub(super) lists: Vec<Entries>,
    /// The command has asked for addresses as minutes, seconds and frames.
    pub(super) has_msf: bool,
}

impl Format {
    pub(super) fn of(header: &'static [Item]) -> Self {
        Self { header, lists: Vec::new(), has_msf: false }
    }

    /// Adds a list that runs from `start` to the end of the reply. A list before it ends there.
    pub(super) fn then(
        mut self,
        name: &'static str,
        start: usize,
        size: Size,
        items: fn(&[u8]) -> Vec<Item>,
    ) -> Self {
        self.lists.last_mut().into_iter().for_each(|list| list.end = start);
        self.lists.push(Entries { name, start, end: usize::MAX, size, items });
        self
    }
}

/// A list of descriptors or pages.
pub(super) struct Entries {
    pub(super) name: &'static str,
    pub(super) start: usize,
    pub(super) end: usize,
    pub(super) size: Size,
    /// The fields of an entry, which may depend on its code.
    pub(super) items: fn(&[u8]) -> Vec<Item>,
}

#[derive(Clone, Copy)]
pub(super) enum Size {
    Fixed(usize),
    /// The byte at this offset counts the bytes that follow it.
    AfterByte(usize),
}

#[derive(Clone, Copy)]
pub(super) struct Item(pub(super) &'static str, pub(super) Kind);

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Number(Field),
    Code(Field),
    /// A signed LBA, or a time if the command has asked for that.
    Address(Field),
    /// Minutes, seconds and frames.
    Time(Field),
    /// The first and the last byte.
    Text(usize, usize),
    /// All bytes from this one on, in hex.
    Rest(usize),
}

pub(super) const fn number(name: &'static str, first: u8, last: u8) -> Item {
    Item(name, Kind::Number(Field::bytes(first, last)))
}

pub(super) const fn byte(name: &'static str, at: u8) -> Item {
    number(name, at, at)
}

pub(super) const fn bits(name: &'static str, at: u8, high: u8, low: u8) -> Item {
    Item(name, Kind::Number(Field::bits(at, high, low)))
}

pub(super) const fn flag(name: &'static str, at: u8, bit: u8) -> Item {
    bits(name, at, bit, bit)
}

pub(super) const fn code(name: &'static str, first: u8, last: u8) -> Item {
    Item(name, Kind::Code(Field::bytes(first, last)))
}

pub(super) const fn code_bits(name: &'static str, at: u8, high: u8, low: u8) -> Item {
    Item(name, Kind::Code(Field::bits(at, high, low)))
}

pub(super) const fn address(name: &'static str, first: u8) -> Item {
    Item(name, Kind::Address(Field::bytes(first, first + 3)))
}

pub(super) const fn time(name: &'static str, first: u8) -> Item {
    Item(name, Kind::Time(Field::bytes(first, first + 2)))
}

pub(super) const fn text(name: &'static str, first: usize, last: usize) -> Item {
    Item(name, Kind::Text(first, last))
}

pub(super) const fn rest(name: &'static str, first: usize) -> Item {
    Item(name, Kind::Rest(first))
}
