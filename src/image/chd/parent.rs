//! Finds the parent of a CHD that holds only the changes to it.

use std::sync::Arc;

use chd::header::Header;

use super::read_header;
use crate::image::error::{Cause, refuse};
use crate::image::file::FileSource;
use crate::image::lookup::Lookup;

/// A CHD knows its parent only by a hash, so the headers of the CHDs around it are compared.
pub(super) fn find(lookup: &mut Lookup, child: &Header) -> Result<Arc<FileSource>, Cause> {
    const MERGE: &str = "merge the two with `chdman copy`";

    let Some(hash) = child.parent_sha1() else {
        refuse!("it holds only the changes to a parent of an old kind; {MERGE}");
    };
    if lookup.server.is_some() {
        refuse!("it holds only the changes to a parent image; download both into one folder");
    }
    // A child that changes nothing has its parent's hash too.
    let has_hash = |own: Header| own.sha1() == Some(hash) && own.parent_sha1() != Some(hash);
    let is_parent = |file: &Arc<FileSource>| read_header(file).is_ok_and(has_hash);
    match lookup.search("chd", is_parent)? {
        Some(parent) => Ok(parent),
        None => refuse!(
            "it holds only the changes to a parent image with the SHA-1 {}; put that .chd beside \
             it, name its folder with --allow-path, or {MERGE}",
            hex::encode(hash)
        ),
    }
}
