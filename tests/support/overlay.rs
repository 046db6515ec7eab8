//! Shows a folder to the program through overlayfs, as a container would.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::backend::PROGRAM;
use super::fixtures::Scratch;

pub struct Overlay {
    folder: PathBuf,
    layers: Scratch,
}

impl Overlay {
    /// `None` if this user cannot mount one.
    pub fn over(folder: &Path) -> Option<Self> {
        let overlay = Self { folder: folder.to_owned(), layers: Scratch::new() };
        overlay.layers.sh("mkdir upper work");
        let result = overlay.command("true").output();
        result.is_ok_and(|output| output.status.success()).then_some(overlay)
    }

    pub fn program(&self) -> Command {
        self.command(PROGRAM)
    }

    /// The mount is in the command's own namespace, and ends with it.
    fn command(&self, program: &str) -> Command {
        let script = r#"mount -t overlay overlay -o "lowerdir=$LOWER,upperdir=$LAYERS/upper,workdir=$LAYERS/work" \
            "$LOWER" && exec "$0" "$@""#;
        let mut command = Command::new("unshare");
        command.args(["-rm", "sh", "-c", script, program]);
        command.env("LOWER", &self.folder).env("LAYERS", self.layers.root());
        command.env("XDG_RUNTIME_DIR", self.layers.root());
        command
    }
}
