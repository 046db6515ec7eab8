//! Imports point one way, as docs/architecture.md draws them.

use std::fs;
use std::path::Path;

/// Each module, and all that it may use. Those come later in the list, so there is no cycle.
const LAYERS: [(&str, &str); 12] = [
    ("cli", "virtio control state bus remote staged image drive disc scsi names"),
    ("virtio", "state bus drive disc scsi"),
    ("control", "state bus image drive disc scsi names"),
    ("state", "bus staged image drive disc"),
    ("bus", "staged drive disc scsi names"),
    ("remote", "image disc"),
    ("staged", "image"),
    ("image", "disc"),
    ("drive", "disc scsi"),
    ("disc", "names"),
    ("scsi", ""),
    ("names", ""),
];

/// The crate's roots, and a folder that is all tests.
const EXEMPT: [&str; 4] = ["lib.rs", "main.rs", "fuzzing.rs", "image/recorded/crashes/"];

fn files_in(folder: &Path) -> Vec<std::path::PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

/// The top-level modules that a file names. `depth` is how many `super`s lead to the crate's root.
fn uses(code: &str, depth: usize) -> Vec<&str> {
    let roots = ["crate::".to_owned(), "super::".repeat(depth)];
    let paths = roots.iter().flat_map(|root| code.split(root.as_str()).skip(1));
    paths.map(|path| path.split(|c: char| !c.is_alphabetic()).next().unwrap()).collect()
}

#[test]
fn each_module_uses_only_those_below_it() {
    for (index, (module, allowed)) in LAYERS.into_iter().enumerate() {
        let is_lower = |name| LAYERS[index + 1..].iter().any(|&(other, _)| other == name);
        assert!(allowed.split_whitespace().all(is_lower), "{module}");
    }
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for path in files_in(&root) {
        let name = path.strip_prefix(&root).unwrap().to_str().unwrap();
        if EXEMPT.iter().any(|start| name.starts_with(start)) {
            continue;
        }
        let module = name.split(['/', '.']).next().unwrap();
        let (_, allowed) = LAYERS.iter().find(|(own, _)| *own == module).expect(name);
        let text = fs::read_to_string(&path).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests").next().unwrap();
        let depth = name.trim_end_matches("/mod.rs").split('/').count();
        for used in uses(code, depth) {
            let is_allowed = used == module || allowed.split_whitespace().any(|own| own == used);
            assert!(is_allowed, "src/{name} uses `{used}`");
        }
    }
}

#[test]
fn every_way_to_name_another_module_is_seen() {
    let code = "use crate::bus::Bus; use crate::{a, b}; super::super::cli::main(); super::own()";
    assert_eq!(uses(code, 2), ["bus", "", "cli"]);
}
