//! A folder with every kind of entry that a disc has to carry.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, symlink};
use std::path::{Path, PathBuf};

use super::fixtures::{Scratch, pattern};

/// Every name in it is valid in Joliet too.
pub fn plain_folder(scratch: &Scratch, name: &str) -> PathBuf {
    let file = |path: &str, contents: &[u8]| scratch.file(&format!("{name}/{path}"), contents);
    let (deep, longest) = ("level/".repeat(40) + "bottom", "j".repeat(60) + ".txt");
    for path in ["user-data", ".hidden", "Grüße 日本語 🎵.tar.gz", "a.b/c d", &deep, &longest]
    {
        file(path, path.as_bytes());
    }
    for len in [0, 1, 2047, 2048, 2049, 300_000] {
        file(&format!("sizes/{len}"), &pattern(len..len + 150)[..len as usize]);
    }
    // These fill several sectors of a directory, and are all the same in ISO 9660.
    for number in 0..150 {
        file(&format!("many/a name that is longer than thirty letters {number}.txt"), &[number]);
    }
    scratch.sh(&format!(
        "cd '{name}'; mkdir empty; echo 'echo it runs' >script; chmod 700 script
         ln sizes/2049 hard-link; touch -d '2001-02-03 04:05:06 UTC' user-data"
    ));
    scratch.path(name)
}

/// Adds what only Rock Ridge can hold.
pub fn posix_folder(scratch: &Scratch, name: &str) -> PathBuf {
    let folder = plain_folder(scratch, name);
    let long = [100, 150, 251, 253].map(|len| "n".repeat(len).into_bytes());
    let odd: [&[u8]; 6] = [b"README", b"readme", b"a:b;1", b"dot.", b"latin-\xe9", b"latin-\xe8"];
    for name in long.iter().map(Vec::as_slice).chain(odd) {
        fs::write(folder.join(OsStr::from_bytes(name)), name).unwrap();
    }
    for (link, target) in [
        ("relative", "./sizes/../user-data".into()),
        ("to-directory", "sizes".into()),
        ("absolute", "/no/such/file".into()),
        ("root", "/".into()),
        ("long-parts", ["p", "q", "r"].map(|letter| letter.repeat(255)).join("/")),
        ("many-parts", "a/../".repeat(200) + "end"),
    ] {
        symlink::<String, _>(target, folder.join(link)).unwrap();
    }
    folder
}

/// Where `large_file` has text: at its start, across the end of its first extent, and past 4 GiB.
pub const MARK_OFFSETS: [u64; 3] = [0, (1 << 32) - 2050, (1 << 32) + 5000];
pub const MARK_LEN: usize = 16;

pub fn mark(offset: u64) -> String {
    format!("{offset:#>MARK_LEN$}")
}

/// A sparse file that ends with its last mark. Returns its size.
pub fn large_file(path: &Path) -> u64 {
    let file = fs::File::create(path).unwrap();
    for offset in MARK_OFFSETS {
        file.write_all_at(mark(offset).as_bytes(), offset).unwrap();
    }
    file.metadata().unwrap().len()
}
