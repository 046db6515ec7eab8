//! The words, strings and braces of a TOC file.

use std::str::FromStr;

use crate::image::Text;
use crate::image::error::{Cause, refuse};
use crate::image::opener::excerpt;

pub(super) struct Tokens<'a> {
    text: &'a Text,
    /// The unread text. It begins with a token, or is empty.
    rest: &'a str,
}

impl<'a> Tokens<'a> {
    pub(super) fn new(text: &'a Text) -> Self {
        let mut tokens = Self { text, rest: &text.content };
        tokens.skip(0);
        tokens
    }

    pub(super) fn is_at_end(&self) -> bool {
        self.rest.is_empty()
    }

    pub(super) fn line(&self) -> usize {
        self.text.line_of(self.text.content.len() - self.rest.len())
    }

    /// Passes over `len` bytes, and the space, commas and comments after them.
    fn skip(&mut self, len: usize) {
        self.rest = &self.rest[len..];
        loop {
            self.rest = self.rest.trim_start_matches(|c: char| c.is_whitespace() || c == ',');
            let Some(comment) = self.rest.strip_prefix("//") else { return };
            self.rest = comment.split_once('\n').map_or("", |(_, rest)| rest);
        }
    }

    fn peek(&self) -> &'a str {
        if self.rest.starts_with(['{', '}']) {
            return &self.rest[..1];
        }
        let ends_word = |c: char| c.is_whitespace() || "{}\",".contains(c);
        let word = &self.rest[..self.rest.find(ends_word).unwrap_or(self.rest.len())];
        word.split_once("//").map_or(word, |(word, _)| word)
    }

    /// Takes the next word, in upper case, if `parse` accepts it.
    pub(super) fn take<T>(&mut self, parse: impl FnOnce(&str) -> Option<T>) -> Option<T> {
        let word = self.peek();
        let value = parse(&word.to_ascii_uppercase()).filter(|_| !word.is_empty())?;
        self.skip(word.len());
        Some(value)
    }

    pub(super) fn take_exact(&mut self, expected: &str) -> bool {
        self.take(|word| (word == expected).then_some(())).is_some()
    }

    pub(super) fn expect(&mut self, expected: &str) -> Result<(), Cause> {
        if self.take_exact(expected) { Ok(()) } else { Err(self.unexpected(expected)) }
    }

    pub(super) fn word(&mut self) -> Result<String, Cause> {
        self.take(|word| Some(word.to_owned())).ok_or_else(|| self.unexpected("a keyword"))
    }

    pub(super) fn number<T: FromStr>(&mut self) -> Result<T, Cause> {
        self.take(|word| word.parse().ok()).ok_or_else(|| self.unexpected("a number in range"))
    }

    pub(super) fn is_at_string(&self) -> bool {
        self.rest.starts_with('"')
    }

    /// A string with its octal escapes as the Latin-1 characters of the same number.
    pub(super) fn string(&mut self) -> Result<String, Cause> {
        let Some(mut rest) = self.rest.strip_prefix('"') else {
            // Quotes are easily forgotten around a name with no spaces.
            let word = self.peek();
            self.word().map_err(|_| self.unexpected("a string"))?;
            return Ok(word.to_owned());
        };
        let mut string = String::new();
        loop {
            let Some(character) = rest.chars().next().filter(|&character| character != '\n') else {
                refuse!("a string is not closed; add its quotation mark");
            };
            rest = &rest[character.len_utf8()..];
            let octal = rest.get(..3).and_then(|digits| u8::from_str_radix(digits, 8).ok());
            // A Windows path such as music\001.wav has no escape in it.
            match (character, octal.filter(|&byte| byte >= b' ')) {
                ('"', _) => break,
                ('\\', Some(byte)) => {
                    string.push(byte.into());
                    rest = &rest[3..];
                }
                ('\\', None) if rest.starts_with(['"', '\\']) => {
                    string.push_str(&rest[..1]);
                    rest = &rest[1..];
                }
                (other, _) => string.push(other),
            }
        }
        self.skip(self.rest.len() - rest.len());
        Ok(string)
    }

    pub(super) fn unexpected(&self, expected: &str) -> Cause {
        let found = self.rest.lines().next().map_or("the end of the file".into(), excerpt);
        let message = format!("expected {expected}, and found {found}; correct it");
        Cause::OnLine(self.line(), Box::new(Cause::Invalid(message)))
    }
}
