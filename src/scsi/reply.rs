//! Builds the big-endian data that a command returns.

/// A whole reply. Handlers ignore the allocation length: dispatch cuts the reply to it.
#[derive(Debug, Default)]
pub(crate) struct Reply(Vec<u8>);

impl Reply {
    pub(crate) fn new() -> Self {
        Self::default()
    }

    pub(crate) fn u8(self, value: u8) -> Self {
        self.bytes(&[value])
    }

    pub(crate) fn u16(self, value: u16) -> Self {
        self.bytes(&value.to_be_bytes())
    }

    pub(crate) fn u24(self, value: u32) -> Self {
        self.bytes(&value.to_be_bytes()[1..])
    }

    pub(crate) fn u32(self, value: u32) -> Self {
        self.bytes(&value.to_be_bytes())
    }

    pub(crate) fn u64(self, value: u64) -> Self {
        self.bytes(&value.to_be_bytes())
    }

    pub(crate) fn bytes(mut self, bytes: &[u8]) -> Self {
        self.0.extend_from_slice(bytes);
        self
    }

    pub(crate) fn append(self, other: Self) -> Self {
        self.bytes(&other.0)
    }

    pub(crate) fn zeros(self, count: usize) -> Self {
        let len = self.0.len() + count;
        self.zeros_up_to(len)
    }

    pub(crate) fn zeros_up_to(mut self, len: usize) -> Self {
        self.0.resize(len, 0);
        self
    }

    /// Left-aligned ASCII, cut or padded with spaces to `width` (SPC-3 4.4.1).
    pub(crate) fn text(mut self, text: &str, width: usize) -> Self {
        self.0.extend(text.bytes().chain(std::iter::repeat(b' ')).take(width));
        self
    }

    /// Appends `body` after one byte that holds its length.
    pub(crate) fn sized_u8(self, body: Self) -> Self {
        self.u8(body.0.len() as u8).append(body)
    }

    /// Appends `body` after two bytes that hold its length.
    pub(crate) fn sized_u16(self, body: Self) -> Self {
        self.u16(body.0.len() as u16).append(body)
    }

    /// Appends `body` after four bytes that hold its length.
    pub(crate) fn sized_u32(self, body: Self) -> Self {
        self.u32(body.0.len() as u32).append(body)
    }

    pub(crate) fn cut_to(mut self, len: usize) -> Self {
        self.0.truncate(len);
        self
    }

    pub(crate) fn into_bytes(self) -> Vec<u8> {
        self.0
    }
}

impl FromIterator<Reply> for Reply {
    fn from_iter<I: IntoIterator<Item = Reply>>(parts: I) -> Self {
        parts.into_iter().fold(Self::new(), Self::append)
    }
}

/// Joins the masks whose conditions hold.
pub(crate) fn flags<const N: usize>(bits: [(u8, bool); N]) -> u8 {
    bits.into_iter().filter(|&(_, is_set)| is_set).fold(0, |byte, (mask, _)| byte | mask)
}
