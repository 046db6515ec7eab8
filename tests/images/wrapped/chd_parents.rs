//! CHDs that chdman has made as changes to a parent.

use vhost_cdrom::image::OpenOptions;

use crate::album::music;
use crate::fixtures::{Scratch, sample};
use crate::host::Host;
use crate::{assert_refused, assert_same_disc};

/// Writes `N.cue`. Each version begins three sectors later in the music, so that a child's hunks
/// straddle those of its parent.
fn version(scratch: &Scratch, number: i32) {
    scratch.file(&format!("{number}.bin"), music(3 * number..3 * number + 300));
    let sheet = format!("FILE \"{number}.bin\" BINARY\nTRACK 01 AUDIO\nINDEX 01 00:00:00\n");
    scratch.file(&format!("{number}.cue"), sheet);
}

#[test]
fn a_child_and_a_grandchild_are_the_discs_that_chdman_was_given() {
    let scratch = Scratch::new();
    (0..3).for_each(|number| version(&scratch, number));
    scratch.sh("chdman createcd -c cdzl -i 0.cue -o z.CHD; echo junk >a.chd
         chdman createcd -c cdzl -i 1.cue -op z.CHD -o child.chd
         chdman createcd -c cdzl -i 2.cue -op child.chd -o grandchild.chd
         chdman createcd -c none -i 0.cue -op z.CHD -o unpacked.chd
         chdman createcd -c cdzl -i 0.cue -op z.CHD -o same.chd");
    let len = |name: &str| scratch.path(name).metadata().unwrap().len();
    assert!(len("child.chd") < len("z.CHD") / 10);
    for (chd, sheet) in [
        ("child.chd", "1.cue"),
        ("grandchild.chd", "2.cue"),
        ("unpacked.chd", "0.cue"),
        ("same.chd", "0.cue"),
    ] {
        assert_same_disc(&scratch.path(chd), &scratch.path(sheet));
    }
}

#[test]
fn a_parent_elsewhere_is_used_only_if_its_folder_is_allowed() {
    let scratch = Scratch::new();
    (0..2).for_each(|number| version(&scratch, number));
    let hash = scratch.sh("mkdir own base; chdman createcd -c cdzl -i 0.cue -o base/a.chd >log
         chdman createcd -c cdzl -i 1.cue -op base/a.chd -o own/child.chd >log
         ln -s ../base/a.chd own; chdman info -i base/a.chd | sed -n 's/^SHA1: *//p'");
    let child = scratch.path("own/child.chd");
    assert_refused(&child, &["child.chd", "parent", hash.trim(), "--allow-path"]);
    let image = OpenOptions::new().allow_folder(scratch.path("base")).open(&child).unwrap();
    assert!(Host::with(image.disc).raw(0..300) == music(3..303));

    // Exchanging the file's hash and its parent's makes two files that are each other's parent.
    let mut other = std::fs::read(&child).unwrap();
    other[84..124].rotate_left(20);
    scratch.file("own/other.chd", other);
    assert_refused(&child, &["at most 8 ancestors"]);
}

#[test]
fn the_sample_reads_as_chdman_extracts_it() {
    let (Some(child), scratch) = (sample("faults/child.chd"), Scratch::new()) else { return };
    let parent = child.with_file_name("parent.chd");
    scratch.sh(&format!("chdman extractraw -i {child:?} -ip {parent:?} -o a.iso"));
    super::assert_holds(&child, &std::fs::read(scratch.path("a.iso")).unwrap());
}
