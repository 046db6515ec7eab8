//! Images for tests.

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

/// Sector data in which every eight bytes hold their own offset, scrambled.
pub fn pattern(sectors: Range<u32>) -> Vec<u8> {
    let words = u64::from(sectors.start) * 256..u64::from(sectors.end) * 256;
    words.flat_map(|word| (word + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15).to_le_bytes()).collect()
}

/// scripts/fuzz.sh takes its seeds from here.
impl Drop for Scratch {
    fn drop(&mut self) {
        let Some(folder) = std::env::var_os("KEEP_TEST_FILES") else { return };
        for entry in std::fs::read_dir(self.root()).unwrap().flatten() {
            let name = format!(
                "{}-{}",
                self.root().file_name().unwrap().display(),
                entry.file_name().display()
            );
            if entry.metadata().is_ok_and(|file| file.is_file() && file.len() < 16 << 20) {
                _ = std::fs::copy(
                    entry.path(),
                    Path::new(&folder).join(name.trim_start_matches('.')),
                );
            }
        }
    }
}

/// A folder that goes away with the test.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn root(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root().join(name)
    }

    pub fn file(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, contents).unwrap();
        path
    }

    pub fn patterned(&self, name: &str, sectors: u32) -> PathBuf {
        self.file(name, pattern(0..sectors))
    }

    pub fn sparse(&self, name: &str, sectors: u64) -> PathBuf {
        File::create(self.path(name)).unwrap().set_len(sectors * 2048).unwrap();
        self.path(name)
    }

    /// A new recordable disc.
    pub fn blank(&self, name: &str, media: &str) -> PathBuf {
        let mut program = Command::new(env!("CARGO_BIN_EXE_vhost-cdrom"));
        stdout_of(program.args(["blank", "--media", media]).arg(self.path(name)));
        self.path(name)
    }

    /// Runs a shell script in the folder, and returns what it printed.
    pub fn sh(&self, script: &str) -> String {
        stdout_of(Command::new("sh").args(["-ec", script]).current_dir(self.root()))
    }
}

#[track_caller]
pub fn stdout_of(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?} failed:\n{errors}");
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// A public test file from beside the checkout, which a user's checkout lacks.
pub fn sample(name: &str) -> Option<PathBuf> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/samples").join(name);
    if !path.exists() {
        skip(&format!("{} is absent", path.display()));
    }
    path.exists().then_some(path)
}

/// Says so past the test harness, which hides what a passing test prints. The test scripts also
/// list the skipped tests at their end, from the file in `SKIPPED_TESTS`.
pub fn skip(reason: &str) {
    use std::io::Write;

    let test = std::thread::current().name().unwrap_or_default().to_owned();
    let line = format!("skipped {test}: {reason}\n");
    std::io::stderr().write_all(line.as_bytes()).unwrap();
    if let Some(list) = std::env::var_os("SKIPPED_TESTS") {
        let mut list = std::fs::File::options().append(true).open(list).unwrap();
        list.write_all(line.as_bytes()).unwrap();
    }
}

/// Runs a command that must end with `status`, and returns its standard error.
#[track_caller]
pub fn failure(command: &mut Command, status: i32) -> String {
    let output = command.output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(status), "{errors}");
    errors
}
