//! `vhost-cdrom run`. The installed QEMU judges the options that it adds.

use std::io::Write;
use std::process::{Command, Stdio};

use rustix::process::Signal;

use crate::failure;
use crate::support::backend::{Process, program};
use crate::support::fixtures::{Scratch, stdout_of};
use crate::support::{assert_mentions, wait_until};

/// `run` with its temporary files in a folder whose name has a comma.
fn run(scratch: &Scratch) -> Command {
    std::fs::create_dir_all(scratch.path("tmp,dir")).unwrap();
    let mut command = program();
    command.env("TMPDIR", scratch.path("tmp,dir")).current_dir(scratch.root());
    command.arg("run").arg(scratch.patterned("disc.iso", 4)).arg("--");
    command
}

/// What the monitor of a stopped QEMU with these options answers to `question`.
fn ask_qemu(options: &str, question: &str) -> String {
    let scratch = Scratch::new();
    let mut command = run(&scratch);
    command.args("qemu-system-x86_64 -S -nodefaults -display none -monitor stdio".split(' '));
    command.args(options.split_whitespace());
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let child = command.spawn().unwrap();
    writeln!(child.stdin.as_ref().unwrap(), "{question}\nquit").unwrap();
    let output = child.wait_with_output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    let is_complaint = |line: &str| line.contains("vhost") && !line.contains("has no ISO 9660");
    assert!(output.status.success() && !errors.lines().any(is_complaint), "{options}: {errors}");
    assert_eq!(scratch.sh("ls -A tmp,dir"), "");
    String::from_utf8_lossy(&output.stdout).into_owned()
}

#[test]
fn the_shared_memory_fits_every_way_to_write_the_size() {
    for (options, bytes) in [
        ("", 128_u64 << 20),
        ("-m 300", 300 << 20),
        ("--m 1g", 1 << 30),
        ("-m 1.5G", 1536 << 20),
        ("-m 100001k", 100_008 << 10),
        ("-m 64 -m 256M", 256 << 20),
        ("-m 256M,slots=2,maxmem=1G", 256 << 20),
        ("-m slots=2,size=192M,maxmem=1G -M q35", 192 << 20),
        ("-machine memory.size=200M", 200 << 20),
    ] {
        let size = format!("size:  {bytes}");
        assert_mentions(&ask_qemu(options, "info memdev"), &[&size, "share: true"]);
    }
}

#[test]
fn the_users_own_shared_memory_is_kept() {
    for options in [
        "-m 64 -object memory-backend-memfd,id=own,size=64M -machine memory-backend=own",
        "-m 64 -object memory-backend-memfd,id=own,size=64M,share=on -numa node,memdev=own",
        "-m 64 -object memory-backend-memfd,id=own,size=64M -machine memory_backend=own",
    ] {
        assert_eq!(ask_qemu(options, "info memdev").matches("memory backend:").count(), 1);
    }
}

#[test]
fn it_works_with_many_cpus_a_boot_order_and_microvm() {
    assert_mentions(&ask_qemu("-smp 100 -M q35", "info qtree"), &["vhost-user-scsi-pci"]);
    assert_mentions(&ask_qemu("-device e1000,bootindex=0", "info qtree"), &["vhost-user-scsi-pci"]);
    assert_mentions(&ask_qemu("-M microvm", "info qtree"), &["dev: vhost-user-scsi,"]);
}

#[test]
fn kvm_is_used_only_where_the_cpu_has_it_and_the_user_has_not_chosen() {
    let scratch = Scratch::new();
    let cpu = std::fs::read_to_string("/proc/cpuinfo").unwrap();
    let has_flag = cpu.split_whitespace().any(|flag| flag == "vmx" || flag == "svm");
    let can_open = std::fs::File::options().read(true).write(true).open("/dev/kvm").is_ok();
    let added = stdout_of(run(&scratch).arg("echo"));
    assert_eq!(added.contains("-accel kvm"), has_flag && can_open);
    assert!(!stdout_of(run(&scratch).args(["echo", "qemu-system-s390x"])).contains("kvm"));
    assert!(!stdout_of(run(&scratch).args(["echo", "-M", "pc,accel=tcg"])).contains("-accel"));
}

#[test]
fn a_command_that_cannot_work_is_refused_with_the_way_out() {
    let scratch = Scratch::new();
    for (command, way_out) in [
        ("no-such-qemu", "install QEMU"),
        ("echo -m lots", "like 512M"),
        ("echo -object memory-backend-ram,id=d,size=1G -device pc-dimm,memdev=d", "share=on"),
        ("echo -numa node -numa node", "memdev="),
        ("echo -readconfig vm.cfg", "with -m"),
        ("echo -daemonize", "--socket-path"),
        ("echo -mem-path /dev/shm", "share=on"),
        ("echo -object memory-backend-ram,id=r,size=1G -machine memory-backend=r", "share=on"),
    ] {
        assert_mentions(&failure(run(&scratch).args(command.split(' ')), 1), &[way_out]);
        assert_eq!(scratch.sh("ls -A tmp,dir"), "");
    }
}

#[test]
fn the_disc_boots_first_unless_the_user_gave_an_order() {
    let scratch = Scratch::new();
    for (boot, is_first) in [("menu=on", true), ("c", false), ("menu=on,once=c", false)] {
        let added = stdout_of(run(&scratch).args(["echo", "-boot", boot]));
        assert_eq!(added.contains("bootindex=0"), is_first, "{boot}");
    }
}

#[test]
fn the_exit_status_is_the_vmms() {
    let scratch = Scratch::new();
    failure(run(&scratch).args(["sh", "-c", "exit 42"]), 42);
    failure(run(&scratch).args(["sh", "-c", "kill -9 $$"]), 137);
}

#[test]
fn a_signal_ends_the_vmm_too() {
    let scratch = Scratch::new();
    let vmm = "echo $$ >new; mv new pid; exec sleep 1000";
    let mut process = Process::spawn(run(&scratch).args(["sh", "-c", vmm]));
    wait_until("the VMM runs", || scratch.path("pid").exists());
    process.signal(Signal::INT);
    assert_eq!(process.wait().code(), Some(143));
    assert_eq!(scratch.sh("test ! -e /proc/$(cat pid); ls -A tmp,dir"), "");
}
