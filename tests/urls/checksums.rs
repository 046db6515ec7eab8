//! Checksums of local files and URLs, as coreutils, OpenSSL and GnuPG write them.

use crate::packed::wait_for_disc;
use crate::support::assert_mentions;
use crate::support::fixtures::{failure, stdout_of};
use crate::support::nginx::Nginx;
use crate::{User, assert_reads};

fn sum(user: &User, tool: &str, name: &str) -> String {
    user.0.sh(&format!("{tool} <'{name}' | cut -d' ' -f1")).trim().into()
}

/// It serves copies of the user's files.
fn nginx_for(user: &User) -> Nginx {
    let nginx = Nginx::start();
    nginx.folder.sh(&format!("cp -r '{}'/* files", user.0.root().display()));
    nginx
}

#[test]
fn a_sum_is_that_of_the_download_for_a_path_and_a_url_alike() {
    let user = User::with_image();
    user.0.sh("gzip -k a.iso");
    let nginx = nginx_for(&user);
    for (key, title) in [("sha256", "SHA-256"), ("sha512", "SHA-512")] {
        let [plain, packed] =
            ["a.iso", "a.iso.gz"].map(|own| sum(&user, &format!("{key}sum"), own));
        for place in [String::new(), nginx.http("")] {
            user.0.sh("rm -rf vhost-cdrom");
            user.assert_refuses(&format!("{place}a.iso.gz#{key}={plain}"), &[title, &packed]);
            user.assert_refuses(&format!("{place}a.iso#{key}={}", &plain[2..]), &["hex digits"]);
            assert_eq!(user.cached(), "");
            user.assert_exports(&format!("{place}a.iso#{key}={}", plain.to_uppercase()), "a.iso");
            // The second time, the unpacked file comes from the cache.
            for _ in 0..2 {
                user.assert_exports(&format!("{place}a.iso.gz#{key}={packed}"), "a.iso");
            }
        }
    }
}

#[test]
fn a_file_may_have_a_hash_sign_in_its_name() {
    let user = User::with_image();
    let right = sum(&user, "sha256sum", "a.iso");
    for name in ["disc #1.iso", "a.iso#sha256=00", "a.iso#checksums=SUMS"] {
        user.0.sh(&format!("cp a.iso '{name}'"));
        user.assert_exports(name, "a.iso");
        user.0.sh("mv a.iso b.iso");
        user.assert_exports(&format!("{name}#sha256={right}"), "b.iso");
        user.0.sh("mv b.iso a.iso");
    }
}

#[test]
fn each_form_of_list_accepts_the_right_file_and_no_other() {
    let user = User::with_image();
    user.0.sh("mkdir old bad; echo 1 >old/a.iso; echo 2 >aa.iso; (cat a.iso; echo) >bad/a.iso
               mkdir -m 700 keys
               gpg --homedir keys --batch --passphrase '' --quick-gen-key signer ed25519");
    for script in [
        "sha256sum aa.iso a.iso old/a.iso",
        "sha512sum -b ./a.iso aa.iso",
        "sha256sum --tag aa.iso a.iso",
        "md5sum --tag a.iso; sha256sum --tag a.iso; sha512sum --tag a.iso",
        "openssl sha256 a.iso aa.iso",
        "sha256sum \"$PWD/a.iso\" aa.iso",
        "sha256sum <a.iso",
        "sha256sum aa.iso a.iso | sed 's/$/\\r/' | iconv -t UTF-16",
        "(echo '# a.iso: 1 byte'; sha256sum --tag a.iso) | gpg --homedir keys --clearsign",
    ] {
        println!("{script}");
        user.0.sh(&format!("({script}) >SUMS"));
        user.assert_exports("a.iso#checksums=SUMS", "a.iso");
        user.assert_refuses("bad/a.iso#checksums=SUMS", &["another SHA-"]);
    }
    user.0.sh("gpgconf --homedir keys --kill gpg-agent
               (sha256sum aa.iso; cat SUMS; sha256sum aa.iso) >ADDED");
    user.assert_refuses("aa.iso#checksums=ADDED", &["ADDED", "no SHA-256 or SHA-512 for"]);

    user.0.sh(
        "cp a.iso 'old/b\\ (1) = *.iso'; cd old; sha256sum b* a.iso >GNU; sha256sum --tag b* >BSD",
    );
    for list in ["GNU", "BSD"] {
        user.assert_exports(&format!("old/b\\ (1) = *.iso#checksums={list}"), "a.iso");
    }
}

#[test]
fn a_list_that_settles_nothing_is_refused() {
    let user = User::with_image();
    for (script, cause) in [
        ("true", "no such file"),
        ("md5sum a.iso >SUMS", "GNU or BSD form"),
        ("touch b.iso; sha256sum b.iso >SUMS", "for \"a.iso\""),
        ("(sha256sum a.iso; sha256sum b.iso | sed s/b.iso/a.iso/) >SUMS", "lines 1 and 2"),
        ("truncate -s 17M SUMS", "at most 16 MiB"),
    ] {
        user.0.sh(script);
        user.assert_refuses("a.iso#checksums=SUMS", &["a.iso", "\"SUMS\"", cause]);
    }
}

#[test]
fn a_list_covers_each_file_of_a_local_sheet() {
    let user = User::with_image();
    user.0.file("a.cue", "FILE a.iso BINARY\nTRACK 1 MODE1/2048\nINDEX 1 0:0:0\n");
    let own = sum(&user, "sha256sum", "a.cue");
    user.assert_refuses(&format!("a.cue#sha256={own}"), &["covers one file"]);
    user.0.sh("sha256sum a.cue a.iso >SUMS");
    user.assert_exports("a.cue#checksums=SUMS", "a.iso");
    user.0.sh("printf x | dd of=a.iso conv=notrunc");
    user.assert_refuses("a.cue#checksums=SUMS", &["a.iso", "another SHA-256"]);
}

#[test]
fn the_image_and_its_list_may_each_be_local_or_at_a_url() {
    let user = User::with_image();
    user.0.sh("mkdir lists; mv a.iso 'a+b.iso'; sha512sum a+b.iso >lists/SUMS; cp lists/SUMS THERE
               echo | sha512sum | sed s/-/a+b.iso/ >lists/WRONG");
    let nginx = nginx_for(&user);
    let private = nginx.http("private/").replace("://", "://me:hunter2@");
    for image in ["a+b.iso".into(), format!("{private}a%2Bb.iso")] {
        for lists in ["lists".into(), format!("{private}lists")] {
            let name = |list: &str| format!("{image}#checksums={lists}/{list}");
            assert_reads(&mut user.serve_confined(&name("SUMS")).1, 0..32);
            let (_backend, mut vmm) = user.serve_confined("--allow-urls");
            for (list, cause) in [("WRONG", "another SHA-512"), ("NONE", "no such file")] {
                let errors = failure(user.command("ctl insert").arg(name(list)), 1);
                assert!(errors.contains(cause) && !errors.contains("hunter2"), "{errors}");
            }
            stdout_of(user.command("ctl insert").arg(name("SUMS")));
            wait_for_disc(&mut vmm);
            assert_reads(&mut vmm, 0..32);
        }
    }
    let mistyped = format!("{}a.iso#checksums=THERE", private.replace("://", ":/"));
    assert!(!failure(user.command("inspect").arg(mistyped), 1).contains("hunter2"));
    user.0.sh("rm THERE");
    let report =
        stdout_of(user.command("inspect --json").arg(nginx.http("a+b.iso#checksums=THERE")));
    assert_mentions(&report, &["the one on its server"]);
}

#[test]
fn a_config_files_list_is_beside_it_and_a_restart_needs_no_server() {
    let user = User::with_image();
    let nginx = nginx_for(&user);
    let url = nginx.http("private/a.iso").replace("://", "://me:hunter2@");
    let config = user.0.file("etc/cd.toml", format!("[[drive]]\nimage = '{url}#checksums=SUMS'"));
    user.0.sh("sha256sum a.iso >etc/SUMS");
    let state = user.0.path("state");
    let words = ["--config", config.to_str().unwrap(), "--state", state.to_str().unwrap()];
    let (mut backend, _) = user.serve(&words);
    backend.process.signal(rustix::process::Signal::TERM);
    backend.process.wait();
    drop(nginx);
    backend.start_again();
    assert_eq!(backend.log(), "");
    assert_reads(&mut crate::attach(backend).1, 0..32);
}

#[test]
fn a_sum_under_the_heading_of_another_hash_is_ignored() {
    let user = User::with_image();
    user.0
        .sh("(echo '# BLAKE2B HASH'; b2sum a.iso; echo '# SHA512 HASH'; sha512sum a.iso) >DIGESTS");
    user.assert_exports("a.iso#checksums=DIGESTS", "a.iso");
}
