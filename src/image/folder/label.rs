//! The volume name of a folder's disc.

use std::path::Path;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// The size of the Volume Identifier in bytes (ECMA-119 8.4.6).
const MAX_LEN: usize = 32;
/// For a folder that has no name, such as `/`.
const FALLBACK: &str = "CDROM";

/// A label is not restricted to ECMA-119's capital letters, because guests look for names like
/// `cidata`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Label(String);

impl Label {
    /// The label for a folder, and whether the folder's name had to be truncated.
    pub(super) fn for_folder(folder: &Path) -> (Self, bool) {
        let name = folder.file_name().unwrap_or_default().to_string_lossy();
        let name = name.replace(|c: char| c.is_control() || c == char::REPLACEMENT_CHARACTER, "_");
        let end = (0..=MAX_LEN).rfind(|&end| name.is_char_boundary(end)).unwrap_or_default();
        (name[..end].parse().unwrap_or_default(), end < name.len())
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

impl Default for Label {
    fn default() -> Self {
        Self(FALLBACK.into())
    }
}

impl FromStr for Label {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim().is_empty() || text.len() > MAX_LEN || text.contains(char::is_control) {
            return Err(format!(
                "a label has 1 to {MAX_LEN} bytes of text and no control characters; choose another"
            ));
        }
        Ok(Self(text.into()))
    }
}

impl TryFrom<String> for Label {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}
