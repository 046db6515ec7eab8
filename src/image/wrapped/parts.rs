//! A file that has been split into parts, which are numbered in their extensions.

use std::path::Path;
use std::sync::Arc;

use super::volume_of;
use crate::disc::Lba;
use crate::disc::sector::{HEADER, read_header};
use crate::image::adapters::Piece;
use crate::image::error::{Cause, refuse};
use crate::image::file::FileSource;
use crate::image::lookup::Lookup;
use crate::image::packing::Packing;

/// What may stand before the counter, as in `.001`, `.i00`, `.part1` and a PS3's `.66600`.
const PREFIXES: &[&str] = &["part", "i", "666", ""];
const MAX_DIGITS: usize = 4;
const LETTERS: u32 = 26;
/// `split -d` gives the part that would be `.90` the extension `.9000`.
const FIRST_WIDENED: (u32, u32) = (90, 9000);

#[derive(Clone, Copy)]
enum Counter {
    Digits {
        width: usize,
    },
    /// `aa`, `ab` and so on, as split(1) counts.
    Letters,
}

/// How the extensions of one set of parts are formed.
struct Numbering<'a> {
    prefix: &'a str,
    counter: Counter,
}

impl<'a> Numbering<'a> {
    /// The numbering that `extension` follows, and its number.
    fn of(extension: &'a str) -> Option<(Self, u32)> {
        PREFIXES.iter().find_map(|known| {
            let (prefix, counter) = extension
                .split_at_checked(known.len())
                .filter(|(prefix, _)| prefix.eq_ignore_ascii_case(known))?;
            let (counter, number) = match counter.as_bytes() {
                [b'a', last @ b'a'..=b'z'] => (Counter::Letters, u32::from(last - b'a')),
                digits if digits.len() <= MAX_DIGITS && digits.iter().all(u8::is_ascii_digit) => {
                    (Counter::Digits { width: digits.len() }, counter.parse().ok()?)
                }
                _ => return None,
            };
            Some((Self { prefix, counter }, number))
        })
    }

    fn extension(&self, number: u32) -> String {
        let (prefix, letter) = (self.prefix, |index| char::from(b'a' + (index % LETTERS) as u8));
        match self.counter {
            Counter::Digits { width } => format!("{prefix}{number:0width$}"),
            Counter::Letters => format!("{prefix}{}{}", letter(number / LETTERS), letter(number)),
        }
    }

    /// A lone `.1` is how downloaders name a second copy, so such parts have to begin at `.0`.
    fn may_begin_at_one(&self) -> bool {
        matches!(self.counter, Counter::Digits { width } if width > 1 || !self.prefix.is_empty())
    }
}

/// The whole file, if `file` is the first of several parts.
pub(super) fn join(
    file: &Arc<FileSource>,
    lookup: &mut Lookup,
) -> Result<Option<Arc<FileSource>>, Cause> {
    let extension = file.path().extension().and_then(|extension| extension.to_str());
    let Some((numbering, own)) = extension.and_then(Numbering::of) else { return Ok(None) };
    // A URL's checksum is that of one whole file.
    if file.remote().is_some_and(|fetched| fetched.is_verified) {
        return Ok(None);
    }
    // A sheet that names a neighbour too has a use for each of them, as for `track.01`.
    let is_listed =
        |number| lookup.is_in_sheet(&file.path().with_extension(numbering.extension(number)));
    if is_listed(own + 1) || own.checked_sub(1).is_some_and(is_listed) {
        return Ok(None);
    }
    let mut open = |number| match lookup.open_sibling(file.path(), &numbering.extension(number)) {
        Err(Cause::NamedFileMissing(_)) => Ok(None),
        part => part.map(Some),
    };
    let begins_disc = is_start_of_disc(file)?;
    if own > 0
        && !begins_disc
        && let Ok(Some(earlier)) = open(own - 1)
    {
        refuse!("it is a part that follows {:?}; name the first part instead", earlier.path());
    }
    if own > u32::from(numbering.may_begin_at_one()) {
        return Ok(None);
    }
    let (mut parts, mut next) = (vec![Arc::clone(file)], own + 1);
    loop {
        let part = match open(next) {
            Ok(Some(part)) => part,
            Ok(None) => break,
            // Some servers answer 403 for a file that they lack.
            Err(_) if file.remote().is_some() && is_whole_volume(&parts)? => break,
            Err(cause) => return Err(cause),
        };
        // Whole discs may be numbered too.
        if next == own + 1 && begins_disc && is_start_of_disc(&part)? {
            return Ok(None);
        }
        parts.push(part);
        next += 1;
    }
    if matches!(open(next + 1), Ok(Some(_))) {
        let missing = file.path().with_extension(numbering.extension(next));
        refuse!("its part {missing:?} is missing; put it beside the others");
    }
    if next == FIRST_WIDENED.0 && matches!(open(FIRST_WIDENED.1), Ok(Some(_))) {
        refuse!("its parts go on with longer numbers; join them with `cat`");
    }
    joined(&parts).map(Some)
}

/// Whether `name` has the extension that follows that of `part`.
pub(in crate::image) fn is_next_part(part: &FileSource, name: &str) -> bool {
    let extension = part.path().extension().and_then(|extension| extension.to_str());
    let next =
        extension.and_then(Numbering::of).map(|(numbering, own)| numbering.extension(own + 1));
    next.zip(Path::new(name).extension()).is_some_and(|(next, own)| own.eq_ignore_ascii_case(next))
}

/// One or more parts as one file.
pub(in crate::image) fn joined(parts: &[Arc<FileSource>]) -> Result<Arc<FileSource>, Cause> {
    if let [only] = parts {
        return Ok(Arc::clone(only));
    }
    check_lens(parts)?;
    let pieces = parts.iter().map(|part| Piece::new(part.clone(), 0, part.len())).collect();
    Ok(Arc::new(FileSource::inside(&parts[0], Piece::joining(pieces), parts[1..].to_vec())))
}

/// Whether it has a volume descriptor, is packed, or begins with the first raw sector of a disc.
fn is_start_of_disc(file: &Arc<FileSource>) -> Result<bool, Cause> {
    let header = read_header(&file.peek(0, HEADER.end)?);
    Ok(header.is_some_and(|(lba, _)| lba == Lba::ZERO)
        || Packing::of(file)?.is_some()
        || !volume_of(file)?.file_systems().is_empty())
}

/// Whether the parts hold all that their volume descriptor claims.
fn is_whole_volume(parts: &[Arc<FileSource>]) -> Result<bool, Cause> {
    let whole = joined(parts)?;
    Ok(volume_of(&whole)?.declared_len.is_some_and(|len| len <= whole.len()))
}

/// A short part would shift all that follows it. `split -n` makes parts that differ by less than
/// a byte for each.
fn check_lens(parts: &[Arc<FileSource>]) -> Result<(), Cause> {
    let longest = parts.iter().map(|part| part.len()).max().unwrap_or(0);
    let all_but_last = &parts[..parts.len() - 1];
    match all_but_last.iter().find(|part| part.len() + (parts.len() as u64) <= longest) {
        Some(short) => refuse!(
            "its part {:?} has {} bytes, and another has {longest}; copy that part again or, if \
             it is whole, join the parts with `cat`",
            short.path(),
            short.len()
        ),
        None => Ok(()),
    }
}
