//! Linux mounts folders, in one boot.

use std::os::unix::fs::symlink;

use crate::linux::{assert_clean_kernel_log, name_drives};
use crate::support::assert_mentions;
use crate::support::backend::Backend;
use crate::support::fixtures::Scratch;
use crate::support::folder::{
    MARK_LEN, MARK_OFFSETS, large_file, mark, plain_folder, posix_folder,
};
use crate::support::machine::{Machine, vhost_user_options};

/// Prints every name and every file's checksum. Bytes that are not ASCII are escaped.
const CONTENTS: &str = "(find . | sort; find . -type f -exec md5sum {} + | sort) | cat -v";
const LINKS_AND_TIMES: &str = "for link in $(find . -type l | sort); do readlink $link; done
    find . ! -type d -exec stat -c '%n %s %h %Y' {} + | sort | cat -v";

#[test]
fn linux_mounts_a_folder_by_its_label() {
    let scratch = Scratch::new();
    let folders = [posix_folder(&scratch, "cidata"), plain_folder(&scratch, "Joliet")];
    // The longest target that Linux allows needs a chain of continuation areas.
    symlink("d/".repeat(2047) + "e", scratch.path("cidata/longest")).unwrap();
    symlink("sizes//", scratch.path("cidata/slashes")).unwrap();
    scratch.file("large/changing", "before");
    scratch.file(&format!("large/{}", "n".repeat(255)), "the longest name");
    let large_len = large_file(&scratch.path("large/file"));
    let backend = Backend::serve(folders.into_iter().chain([scratch.path("large")]));
    let guest = &mut Machine::linux(&vhost_user_options(&backend.socket));
    name_drives(guest, 3);
    let on_host = |folder: &str, script: &str| {
        scratch.sh(&format!("export LC_ALL=C; cd {folder}; {script}")).trim().to_owned()
    };

    guest.sh("mkdir /a /b /c; mount -r -t iso9660 LABEL=cidata /a; mount -r LABEL=large /c");
    for script in [CONTENTS, LINKS_AND_TIMES] {
        assert_eq!(guest.sh(&format!("cd /a; {script}")), on_host("cidata", script));
    }
    assert_eq!(guest.sh("cat /a/relative; /a/script"), "user-datait runs");
    let modes = guest.sh("cd /a; stat -c '%a %u %g' . script user-data");
    assert_eq!(modes, "555 0 0\n555 0 0\n444 0 0");

    guest.sh("mount -r -t iso9660 -o norock,utf8 LABEL=Joliet /b");
    assert_eq!(guest.sh(&format!("cd /b; {CONTENTS}")), on_host("Joliet", CONTENTS));

    assert_eq!(guest.sh("stat -c %s /c/file"), large_len.to_string());
    for offset in MARK_OFFSETS {
        let read = format!("dd if=/c/file bs=1 skip={offset} count={MARK_LEN} 2>/dev/null");
        assert_eq!(guest.sh(&read), mark(offset));
    }
    // Linux 6.1 drops the end of a name this long.
    assert_eq!(guest.sh("cat /c/nnn*"), "the longest name");
    assert_clean_kernel_log(guest);

    scratch.file("large/changing", "after!");
    let read = "echo 3 >/proc/sys/vm/drop_caches; cat /c/changing";
    assert_mentions(&guest.sh_fails(read), &["Input/output error"]);
    assert_mentions(&backend.log(), &["large/changing", "has changed"]);
}
