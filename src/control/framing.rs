//! Cuts a client's stream into JSON values. QMP needs no line ends, and allows any.

use std::io::{BufReader, Bytes, Read};

use serde::de::IgnoredAny;
use serde_json::Value;

use super::error::{QmpError, QmpResult};

const MAX_REQUEST_LEN: usize = 64 << 10;
const MAX_DEPTH: usize = 32;
/// At each of this many line ends, an unfinished request is checked for errors so far.
const CHECKED_LINES: usize = 100;
/// QMP's way to make the server drop an unfinished request.
const RESET: u8 = 0xff;

pub(super) struct Requests<R> {
    input: Bytes<BufReader<R>>,
    /// A request that was refused for its size, and whose rest is still to come.
    refused: Option<Frame>,
    /// The first byte of the next request, which showed that the last had ended.
    carried: Option<u8>,
}

impl<R: Read> Requests<R> {
    pub(super) fn new(input: R) -> Self {
        Self { input: BufReader::new(input).bytes(), refused: None, carried: None }
    }

    /// The next request, or its parse error. `None` means that the client has gone.
    pub(super) fn next(&mut self) -> Option<QmpResult<Value>> {
        if let Some(mut frame) = self.refused.take() {
            let mut boundary = Boundary::None;
            while !frame.ends_when_refused(boundary) {
                frame.json.clear();
                boundary = frame.push(self.input.next()?.ok()?);
            }
        }
        let mut frame = Frame::default();
        loop {
            let byte = self.carried.take().or_else(|| self.input.next()?.ok())?;
            let may_start_request = byte == b'{' && frame.is_between_values();
            let boundary = frame.push(byte);
            if may_start_request && (frame.depth == 1 || frame.has_syntax_error()) {
                self.carried = Some(byte);
                return Some(Err(QmpError::generic("JSON parse error, unfinished request")));
            }
            if let Some(limit) = frame.exceeded_limit() {
                self.refused = (!frame.ends_when_refused(boundary)).then_some(frame);
                return Some(Err(QmpError::generic(limit)));
            }
            if boundary == Boundary::End || (boundary == Boundary::Line && frame.has_syntax_error())
            {
                let error = |error| QmpError::generic(format!("JSON parse error, {error}"));
                return Some(serde_json::from_slice(&frame.json).map_err(error));
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Boundary {
    None,
    /// A line end between brackets.
    Line,
    End,
}

/// One request, with QMP's single-quoted strings turned into JSON's.
#[derive(Default)]
struct Frame {
    json: Vec<u8>,
    has_begun: bool,
    lines: usize,
    depth: usize,
    quote: Option<u8>,
    is_escaped: bool,
}

impl Frame {
    fn push(&mut self, byte: u8) -> Boundary {
        self.has_begun |= !byte.is_ascii_whitespace();
        if !self.has_begun {
            return Boundary::None;
        }
        match self.quote {
            Some(quote) => self.push_in_string(byte, quote),
            None if matches!(byte, b'"' | b'\'') => {
                self.quote = Some(byte);
                self.json.push(b'"');
            }
            None => self.json.push(byte),
        }
        match (byte, self.quote) {
            (RESET, _) => return Boundary::End,
            (b'\n', None) if self.depth > 0 => {
                self.lines = self.lines.saturating_add(1);
                return Boundary::Line;
            }
            (b'\n', _) => return Boundary::End,
            (b'}' | b']', None) if self.depth == 1 => return Boundary::End,
            (b'}' | b']', None) => self.depth = self.depth.saturating_sub(1),
            (b'{' | b'[', None) => self.depth = self.depth.saturating_add(1),
            _ => {}
        }
        Boundary::None
    }

    fn push_in_string(&mut self, byte: u8, quote: u8) {
        match (std::mem::take(&mut self.is_escaped), byte) {
            (true, b'\'') => self.json.push(byte),
            (true, _) => self.json.extend([b'\\', byte]),
            (false, b'\\') => self.is_escaped = true,
            (false, _) if byte == quote => {
                self.quote = None;
                self.json.push(b'"');
            }
            (false, b'"') => self.json.extend([b'\\', byte]),
            (false, _) => self.json.push(byte),
        }
    }

    /// Whether the input is after a value that is not an object, or at the start of a line within
    /// an object.
    fn is_between_values(&self) -> bool {
        let is_new_line = self.json.last() == Some(&b'\n');
        self.has_begun && self.quote.is_none() && (self.depth == 0 || is_new_line)
    }

    /// Whether a refused request ends here. Its remainder must not be parsed as new requests, so a
    /// line end counts only if the nesting limit was exceeded.
    fn ends_when_refused(&self, boundary: Boundary) -> bool {
        boundary == Boundary::End || (boundary == Boundary::Line && self.depth > MAX_DEPTH)
    }

    /// Whether the request is invalid JSON, whatever bytes follow.
    fn has_syntax_error(&self) -> bool {
        self.lines <= CHECKED_LINES
            && serde_json::from_slice::<IgnoredAny>(&self.json).is_err_and(|error| !error.is_eof())
    }

    fn exceeded_limit(&self) -> Option<String> {
        if self.json.len() > MAX_REQUEST_LEN {
            Some(format!("JSON request size limit of {MAX_REQUEST_LEN} bytes exceeded"))
        } else {
            let limit = || format!("JSON nesting depth limit of {MAX_DEPTH} exceeded");
            (self.depth > MAX_DEPTH).then(limit)
        }
    }
}
