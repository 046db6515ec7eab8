//! docs/audit.md names only tests that exist.

use std::fs;
use std::path::Path;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// `module::name` for each test in or below the folder.
fn tests_in(folder: &Path) -> Vec<String> {
    let in_entry = |entry: fs::DirEntry| {
        let path = entry.path();
        if path.is_dir() {
            return tests_in(&path);
        }
        let (module, text) =
            (path.file_stem().unwrap().display(), fs::read_to_string(&path).unwrap_or_default());
        let name = |rest: &str| Some(rest.split_once("fn ")?.1.split_once('(')?.0.to_owned());
        text.split("#[test]\n")
            .skip(1)
            .filter_map(name)
            .map(|name| format!("{module}::{name}"))
            .collect()
    };
    fs::read_dir(folder).unwrap().flatten().flat_map(in_entry).collect()
}

/// The rows of the audit that name an unknown test, or have neither a test nor a reason.
fn faulty_rows<'a>(page: &'a str, tests: &[String]) -> Vec<&'a str> {
    let is_faulty = |row: &&str| {
        let evidence = row.trim_end_matches('|').rsplit('|').next().unwrap();
        let named: Vec<&str> =
            evidence.split('`').skip(1).step_by(2).filter(|code| code.contains("::")).collect();
        let has_reason =
            ["Departure:", "Does not apply:"].iter().any(|word| evidence.contains(word));
        named.iter().any(|name| !tests.iter().any(|test| test == name))
            || (named.is_empty() && !has_reason)
    };
    let rows = page.lines().filter(|line| line.starts_with("| ") && !line.starts_with("| Clause"));
    rows.filter(is_faulty).collect()
}

#[test]
fn each_row_of_the_audit_has_tests_that_exist_or_a_reason() {
    let tests = ["src", "tests"].map(|folder| tests_in(&Path::new(ROOT).join(folder))).concat();
    let page = fs::read_to_string(Path::new(ROOT).join("docs/audit.md")).unwrap();
    let (_, audit) = page.split_once("\n## Clause by clause").unwrap();
    assert_eq!(faulty_rows(audit, &tests), [""; 0]);
    let bad =
        "| 1 | One | `keys::no_such_test` |\n| 2 | Two | Later |\n| 3 | Three | Departure: why |";
    assert_eq!(faulty_rows(bad, &tests).len(), 2);
}
