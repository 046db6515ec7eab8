//! Files that wrap another file, which is read in place: CSO, ZSO, DMG, ECM and numbered parts.

mod chunks;
mod cso;
mod dmg;
mod ecm;
mod parts;
mod unsupported;

use std::sync::Arc;

use super::adapters::Piece;
use super::error::{Cause, Locate, refuse};
use super::file::FileSource;
use super::lookup::Lookup;
use crate::disc::Disc;
use crate::disc::volume::Volume;
pub(super) use parts::{is_next_part, joined};

/// What wrapping adds to the name of a file that a sheet names.
const SUFFIXES: &[&str] = &["ecm", "001", "000"];

type Open = fn(&Arc<FileSource>) -> Result<Piece, Cause>;

/// The file inside any wrappers, or `file` itself. A wrapper that cannot be read is refused.
pub(super) fn open(file: Arc<FileSource>, lookup: &mut Lookup) -> Result<Arc<FileSource>, Cause> {
    open_whole(parts::join(&file, lookup)?.unwrap_or(file))
}

/// Does as [`open`] for a file that has no further parts, whatever its name.
pub(super) fn open_whole(file: Arc<FileSource>) -> Result<Arc<FileSource>, Cause> {
    let Some(open) = packing(&file)? else { return Ok(file) };
    let inside = Arc::new(FileSource::inside(&file, open(&file)?, Vec::new()));
    // Each further layer would multiply the work that a small file can cause.
    if packing(&inside)?.is_some() {
        refuse!("it holds another packed image; unpack the outer one first");
    }
    Ok(inside)
}

/// Opens a file that a sheet names, and may have been wrapped since. `find` is given the text to
/// append to the name.
pub(super) fn open_named(
    lookup: &mut Lookup,
    find: impl Fn(&mut Lookup, &str) -> Result<Arc<FileSource>, Cause>,
) -> Result<Arc<FileSource>, Cause> {
    let file = match find(lookup, "") {
        Err(missing @ Cause::NamedFileMissing(_)) => {
            let is_local = lookup.server.is_none();
            let wrapped = |suffix| match find(lookup, &format!(".{suffix}")) {
                Err(Cause::NamedFileMissing(_)) => None,
                // Some servers answer 403 for a file that they lack.
                result => Some(result).filter(|result| result.is_ok() || is_local),
            };
            SUFFIXES.iter().find_map(wrapped).unwrap_or(Err(missing))?
        }
        file => file?,
    };
    if let Some(known) = lookup.unwrapped.get(file.path()) {
        return Ok(Arc::clone(known));
    }
    let inside = open(Arc::clone(&file), lookup).in_file(file.path())?;
    lookup.unwrapped.insert(file.path().to_owned(), Arc::clone(&inside));
    Ok(inside)
}

/// The function that opens the file, if it is packed.
fn packing(file: &Arc<FileSource>) -> Result<Option<Open>, Cause> {
    // A plain ISO may begin with anything, and may end with any file that its volume holds.
    let volume = volume_of(file)?;
    if volume.declared_len == Some(file.len()) {
        return Ok(None);
    }
    if dmg::recognise(file)? {
        return Ok(Some(dmg::open));
    }
    unsupported::refuse_by_trailer(file)?;
    if !volume.file_systems().is_empty() {
        Ok(None)
    } else if cso::recognise(file)? {
        Ok(Some(cso::open))
    } else if ecm::recognise(file)? {
        Ok(Some(ecm::open))
    } else {
        unsupported::refuse_by_header(file)?;
        dmg::refuse_if_cut_short(file).map(|()| None)
    }
}

/// The volume that the file holds if it is taken as 2048-byte sectors.
fn volume_of(file: &Arc<FileSource>) -> Result<Volume, Cause> {
    match Disc::with_one_data_track(file.clone(), file.len()) {
        Ok(disc) => Ok(Volume::read(&disc)?),
        Err(_) => Ok(Volume::default()),
    }
}
