//! Imports point one way, as docs/architecture.md draws them: between the crate's modules, between
//! the parts of a drive, and between the files of `control`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

/// Each module, and all that it may use. Those come later in the list, so there is no cycle.
const LAYERS: [(&str, &str); 17] = [
    ("cli", "virtio usb sata channel control state bus remote staged image drive disc scsi names"),
    ("virtio", "channel guest_memory target state bus drive disc scsi"),
    ("usb", "channel target bus drive disc scsi"),
    ("sata", "channel guest_memory target drive disc scsi"),
    ("channel", "target bus"),
    ("guest_memory", "target disc"),
    ("control", "state bus image drive disc scsi names"),
    ("target", "bus drive disc scsi names"),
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

/// The crate's roots, and what is all tests.
const EXEMPT: [&str; 5] =
    ["lib.rs", "main.rs", "fuzzing.rs", "image/recorded/crashes/", "target/tests.rs"];

/// The files that connect a drive's parts. No other may know `Drive`.
const DRIVE_ITSELF: [&str; 6] = ["mod", "execution", "io", "operator", "saved", "wiring"];

/// A source file's module path, and its code without comments and unit tests.
struct Source {
    module: Vec<String>,
    code: String,
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

fn sources() -> Vec<Source> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let read = |path: PathBuf| {
        let name = path.strip_prefix(&root).unwrap().to_str().unwrap();
        let text = fs::read_to_string(&path).unwrap();
        let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
        let module = name.trim_end_matches(".rs").trim_end_matches("/mod").split('/');
        (!EXEMPT.iter().any(|start| name.starts_with(start))).then(|| Source {
            module: module.map(String::from).collect(),
            code: lines
                .filter(|line| !line.trim_start().starts_with("//"))
                .collect::<Vec<_>>()
                .join("\n"),
        })
    };
    files_in(&root).into_iter().filter_map(read).collect()
}

/// Adds the paths at the start of `text` to `found`, with braces expanded. Returns the rest.
fn parse_paths<'a>(
    mut path: Vec<String>,
    mut text: &'a str,
    found: &mut Vec<Vec<String>>,
) -> &'a str {
    loop {
        text = text.trim_start();
        if let Some(list) = text.strip_prefix('{') {
            text = list;
            while !text.trim_start().starts_with('}') {
                text = parse_paths(path.clone(), text, found);
                text = text[text.find([',', '}']).unwrap()..].trim_start_matches(',');
            }
            return &text.trim_start()[1..];
        }
        let (name, rest) = text
            .split_at(text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len()));
        match name {
            "crate" => path.clear(),
            "super" => drop(path.pop()),
            _ => path.push(name.into()),
        }
        match rest.strip_prefix("::") {
            Some(rest) => text = rest,
            None => {
                found.push(path);
                return rest;
            }
        }
    }
}

impl Source {
    /// Every path that begins with `crate` or `super`, from the crate's root.
    fn paths(&self) -> Vec<Vec<String>> {
        let (mut found, mut text) = (Vec::new(), self.code.as_str());
        while let Some(at) = ["crate::", "super::"].iter().filter_map(|root| text.find(root)).min()
        {
            let is_visibility = text[..at].ends_with("pub(in ");
            let mut ignored = Vec::new();
            text = parse_paths(
                self.module.clone(),
                &text[at..],
                if is_visibility { &mut ignored } else { &mut found },
            );
        }
        found
    }
}

/// What each child of a module uses of the others. `mod` stands for the module's own file.
fn imports_within(parent: &str) -> BTreeMap<String, BTreeSet<String>> {
    let sources: Vec<Source> =
        sources().into_iter().filter(|own| own.module[0] == parent).collect();
    let children: BTreeSet<&String> = sources.iter().filter_map(|own| own.module.get(1)).collect();
    let child = |path: &[String]| {
        path.get(1).filter(|name| children.contains(name)).map_or("mod".into(), String::clone)
    };
    let mut graph = BTreeMap::from([(
        "mod".to_owned(),
        children.iter().copied().cloned().collect::<BTreeSet<_>>(),
    )]);
    for source in &sources {
        let own = child(&source.module);
        let used =
            source.paths().into_iter().filter(|path| path[0] == parent).map(|path| child(&path));
        graph.entry(own.clone()).or_default().extend(used.filter(|other| *other != own));
    }
    graph
}

/// The nodes that are in a circle, or lead to one.
fn tangled(mut graph: BTreeMap<String, BTreeSet<String>>) -> Vec<String> {
    while let Some(leaf) =
        graph.iter().find(|(_, used)| !used.iter().any(|own| graph.contains_key(own)))
    {
        graph.remove(&leaf.0.clone());
    }
    graph.into_keys().collect()
}

#[test]
fn each_module_uses_only_those_below_it() {
    for (index, (module, allowed)) in LAYERS.into_iter().enumerate() {
        let is_lower = |name| LAYERS[index + 1..].iter().any(|&(other, _)| other == name);
        assert!(allowed.split_whitespace().all(is_lower), "{module}");
    }
    for source in sources() {
        let (name, module) = (source.module.join("/"), &source.module[0]);
        let (_, allowed) = LAYERS.iter().find(|(own, _)| own == module).expect(&name);
        for path in source.paths() {
            let is_allowed =
                path[0] == *module || allowed.split_whitespace().any(|own| own == path[0]);
            assert!(is_allowed, "src/{name} uses `{}`", path[0]);
        }
    }
}

#[test]
fn no_part_of_a_drive_knows_the_drive_or_is_in_a_circle() {
    let mut parts = imports_within("drive");
    parts.retain(|name, _| !DRIVE_ITSELF.contains(&name.as_str()));
    assert!(parts["commands"].contains("faults"));
    for (part, used) in &parts {
        assert!(
            DRIVE_ITSELF.iter().all(|&file| !used.contains(file)),
            "drive/{part} uses {used:?}"
        );
    }
    assert_eq!(tangled(parts), [""; 0]);
}

#[test]
fn the_files_of_control_form_no_circle() {
    let files = imports_within("control");
    assert!(files["session"].contains("commands"));
    assert_eq!(tangled(files), [""; 0]);
}

#[test]
fn the_target_knows_no_bus() {
    for source in sources().into_iter().filter(|own| own.module[0] == "target") {
        for word in ["virtio", "vhost", "vm_memory"] {
            assert!(!source.code.contains(word), "{:?} names {word}", source.module);
        }
    }
}

#[test]
fn every_way_to_name_another_module_is_seen() {
    let code = "use crate::bus::Bus; use crate::{a, b::{self as c, D},}; super::super::cli::main(); super::own()";
    let source = Source { module: vec!["x".into(), "y".into()], code: code.into() };
    let paths: Vec<String> = source.paths().iter().map(|path| path.join("::")).collect();
    assert_eq!(paths, ["bus::Bus", "a", "b::self", "b::D", "cli::main", "x::own"]);
}

#[test]
fn a_circle_is_found() {
    let edges = [("a", "b"), ("b", "c"), ("c", "a"), ("d", "e")];
    let graph = edges.map(|(from, to)| (from.to_owned(), BTreeSet::from([to.to_owned()])));
    assert_eq!(tangled(graph.into()), ["a", "b", "c"]);
}
