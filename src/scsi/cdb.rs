//! Named fields of a command descriptor block.

use super::Sense;

/// Where a value lies in a CDB or a parameter list, in the byte and bit numbers of the standards'
/// tables.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Field {
    first_byte: u8,
    last_byte: u8,
    high_bit: u8,
    low_bit: u8,
}

impl Field {
    /// A big-endian number that begins at `high_bit` of its first byte.
    pub(crate) const fn spanning(first_byte: u8, high_bit: u8, last_byte: u8) -> Self {
        Self { first_byte, last_byte, high_bit, low_bit: 0 }
    }

    pub(crate) const fn bytes(first: u8, last: u8) -> Self {
        Self::spanning(first, 7, last)
    }

    pub(crate) const fn byte(index: u8) -> Self {
        Self::bytes(index, index)
    }

    pub(crate) const fn bits(byte: u8, high_bit: u8, low_bit: u8) -> Self {
        Self { first_byte: byte, last_byte: byte, high_bit, low_bit }
    }

    pub(crate) const fn bit(byte: u8, bit: u8) -> Self {
        Self::bits(byte, bit, bit)
    }

    /// The mask of a field that lies within one byte.
    pub(crate) fn mask(self) -> u8 {
        self.mask_in(self.first_byte)
    }

    /// The bits that the field occupies in one byte of the CDB.
    pub(crate) fn mask_in(self, byte: u8) -> u8 {
        let from_high =
            if byte == self.first_byte { u8::MAX >> (7 - self.high_bit) } else { u8::MAX };
        let to_low = if byte == self.last_byte { u8::MAX << self.low_bit } else { u8::MAX };
        if (self.first_byte..=self.last_byte).contains(&byte) { from_high & to_low } else { 0 }
    }

    /// The field's value in `bytes`, which must be long enough to hold the field.
    pub(crate) fn of(self, bytes: &[u8]) -> u64 {
        let first = bytes[usize::from(self.first_byte)] & (u8::MAX >> (7 - self.high_bit));
        let rest = &bytes[usize::from(self.first_byte) + 1..=usize::from(self.last_byte)];
        let value = rest.iter().fold(u64::from(first), |value, &byte| value << 8 | u64::from(byte));
        value >> self.low_bit
    }

    /// The field's value, if `bytes` is long enough to hold it.
    #[cfg(feature = "backend")]
    pub(crate) fn find_in(self, bytes: &[u8]) -> Option<u64> {
        (usize::from(self.last_byte) < bytes.len()).then(|| self.of(bytes))
    }

    /// The largest value that a field of a CDB holds.
    #[cfg(feature = "backend")]
    pub(crate) fn max(self) -> u64 {
        self.of(&[u8::MAX; Cdb::MAX_LEN])
    }

    /// Stores as many low bits of `value` as the field has.
    #[cfg(feature = "backend")]
    pub(crate) fn put(self, bytes: &mut [u8], value: u64) {
        let digits = (value << self.low_bit).to_le_bytes();
        for (index, digit) in (self.first_byte..=self.last_byte).rev().zip(digits) {
            let (byte, mask) = (&mut bytes[usize::from(index)], self.mask_in(index));
            *byte = *byte & !mask | digit & mask;
        }
    }

    pub(crate) fn is_set(self, bytes: &[u8]) -> bool {
        self.of(bytes) != 0
    }

    /// INVALID FIELD IN PARAMETER LIST, for a field of the structure at `offset`.
    pub(crate) fn invalid_in_list(self, offset: usize) -> Sense {
        Sense::invalid_parameter(offset + usize::from(self.first_byte))
    }

    /// INVALID FIELD IN CDB, pointing at this field.
    pub(crate) fn invalid(self) -> Sense {
        let is_whole_bytes = (self.high_bit, self.low_bit) == (7, 0);
        Sense::invalid_cdb_field(self.first_byte, (!is_whole_bytes).then_some(self.high_bit))
    }
}

/// A CDB, padded with zeros so that no field is out of bounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Cdb([u8; Cdb::MAX_LEN]);

impl Cdb {
    pub(crate) const MIN_LEN: u8 = 6;
    pub(crate) const MAX_LEN: usize = 16;

    /// The opcode's top three bits give the length (SPC-3 4.3.4.1). Vendors' groups may have any.
    pub(crate) const fn len_for(opcode: u8) -> u8 {
        match opcode >> 5 {
            0 => 6,
            1 | 2 => 10,
            5 => 12,
            _ => 16,
        }
    }

    pub(crate) fn new(bytes: &[u8]) -> Self {
        let mut padded = [0; Self::MAX_LEN];
        let len = bytes.len().min(Self::MAX_LEN);
        padded[..len].copy_from_slice(&bytes[..len]);
        Self(padded)
    }

    pub(crate) fn get(&self, field: Field) -> u64 {
        field.of(&self.0)
    }

    pub(crate) fn opcode(&self) -> u8 {
        self.0[0]
    }

    pub(crate) fn flag(&self, field: Field) -> bool {
        self.get(field) != 0
    }

    /// Whether every bit of the field is set, as in an address that means the current position.
    pub(crate) fn is_all_ones(&self, field: Field) -> bool {
        self.get(field) == Self([u8::MAX; Self::MAX_LEN]).get(field)
    }

    /// The value of a field of at most 8 bits.
    pub(crate) fn u8(&self, field: Field) -> u8 {
        self.get(field) as u8
    }

    /// The value of a field of at most 16 bits.
    pub(crate) fn u16(&self, field: Field) -> u16 {
        self.get(field) as u16
    }

    /// Refuses a command that asks for an option that the drive lacks.
    pub(crate) fn require_zero(&self, field: Field) -> Result<(), Sense> {
        if self.flag(field) { Err(field.invalid()) } else { Ok(()) }
    }
}
