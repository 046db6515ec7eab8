//! What a faulty driver gets, and what the trace calls its mistake.

use crate::ahci_driver::*;
use crate::sata::with_image;
use crate::support::assert_mentions;
use crate::support::backend::program;
use crate::support::buses::Bus;
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, pattern, stdout_of};
use crate::traced;
use crate::vfio_user::{CONFIG, Client, words};

#[test]
fn each_bad_command_is_named_and_the_port_recovers() {
    let (backend, mut driver) = with_image(&Scratch::new());
    let read = || Command::dma(&read_10(0, 2), 4096);
    let with = |entries: &[(u64, u32)]| Command { entries: entries.into(), ..read() };
    let mut unknown_fis = read();
    unknown_fis.fis[0] = 0x46;
    for (command, interrupts, mistake) in [
        (with(&[(0x1000, 4095)]), HBFS, "names memory that the guest does not have"),
        (with(&[(SEAM + (1 << 20) - 2, 4095)]), HBFS, "names memory that the guest does not have"),
        (with(&[(u64::MAX - 1, 4095)]), HBFS, "names memory that the guest does not have"),
        (with(&[(DATA, 2047)]), DHRS | TFES | OFS, "too short"),
        (with(&[]), DHRS | TFES | OFS, "too short"),
        (with(&[(DATA, 2048), (DATA + 0x1000, 2047)]), DHRS, "odd address or byte count"),
        (read().toggled(WRITE), DHRS | TFES | OFS, "wrong direction bit"),
        (read().toggled(ATAPI), IFS, "lacks the ATAPI bit"),
        (read().toggled(1), DHRS, "wrong length for its FIS"),
        (unknown_fis, IFS, "no Register FIS"),
        (Command::dma(&hex("00*11 01"), 0), DHRS, "after the end of its CDB"),
        (Command::ata(0xa1, 0, 0).with_data(256), PSS | OFS, "too short"),
    ] {
        let mistakes = traced(&backend, "mistake", || {
            assert_eq!(driver.run(&command), interrupts, "{mistake}")
        });
        assert!(matches!(&mistakes[..], [only] if only.contains(mistake)), "{mistakes:?}");
        driver.reset_by_software();
        assert!(driver.good(read()) == pattern(0..2));
    }
}

#[test]
fn an_overrun_that_a_rule_has_made_up_is_no_mistake() {
    let (backend, mut driver) = with_image(&Scratch::new());
    crate::ctl(&backend, "fault add --transport overrun");
    let read = Command::dma(&read_10(0, 2), 4096);
    let mistakes = traced(&backend, "mistake", || assert_eq!(driver.run(&read), DHRS | TFES | OFS));
    assert_eq!(mistakes, [""; 0]);
}

#[test]
fn each_bad_use_of_a_register_is_named() {
    let (backend, mut driver) = with_image(&Scratch::new());
    let cases: [(&[(u32, u32)], &str); 7] = [
        (&[(CMD, FRE), (CI, 1)], "a command is issued on a stopped port"),
        (&[(CMD, 0), (CMD, ST)], "PxCMD.ST is set, and PxCMD.FRE is not"),
        (&[(CLB, 0x800)], "PxCLB or PxFB is changed while it is in use"),
        (&[(CMD, 0), (FB, 0x410)], "PxCLB or PxFB is not aligned"),
        (&[(SCTL, 1), (SCTL, 0)], "the link is reset while PxCMD.ST is set"),
        (&[(0x34, 1)], "PxSACT is set, and there are no queued commands"),
        (
            &[(CMD, FRE), (CLB + 4, 0), (CMD, FRE | ST), (CI, 1)],
            "the command list lies outside guest memory",
        ),
    ];
    for (writes, mistake) in cases {
        let mistakes = traced(&backend, "mistake", || {
            writes.iter().for_each(|&(register, value)| driver.set(register, value));
            driver.set(CMD, 0);
            driver.start();
            assert_eq!(driver.get(CI), 0);
        });
        assert_eq!(mistakes, [mistake]);
    }
    let summary =
        stdout_of(program().args(["trace", "--summary"]).arg(backend.folder.path("trace")));
    assert_mentions(&summary, &["Mistakes:\n       1 x the command list lies outside"]);
}

#[test]
fn a_command_waits_for_bus_mastering_and_for_a_restart_after_an_error() {
    let (backend, mut driver) = with_image(&Scratch::new());
    let mistakes = traced(&backend, "mistake", || {
        driver.client.write(CONFIG, 4, 2);
        driver.issue(&Command::dma(&read_10(600, 1), 2048));
        assert_eq!([driver.get(CI), driver.get(IS)], [1, 0]);
        driver.client.write(CONFIG, 4, 6);
        assert_eq!(driver.wait(), DHRS | TFES);
        driver.prepare(1, &Command::dma(EJECT, 0));
        driver.set(CI, 2);
        assert_eq!(driver.get(CI), 3);
    });
    assert_mentions(&mistakes.join("\n"), &["bus mastering is off", "has not been restarted"]);
    assert_eq!(backend.status()["tray-open"], false);
}

#[test]
fn memory_that_has_been_unmapped_is_not_written() {
    let (_backend, mut driver) = with_image(&Scratch::new());
    let unmap =
        [&words(&[24, 0])[..], [SEAM, 1 << 20].map(u64::to_le_bytes).as_flattened()].concat();
    assert_eq!(driver.client.call(3, &unmap, None), Ok(unmap.clone()));
    assert_eq!(
        driver.run(&Command { entries: vec![(SEAM, 2047)], ..Command::dma(&read_10(0, 1), 0) }),
        HBFS
    );
    assert_eq!(driver.peek(SEAM, 2048), [0; 2048]);
}

#[test]
fn memory_that_is_not_shared_gets_advice() {
    let backend = Bus::Sata.serve([""; 0]);
    let client = &mut Client::connect(&backend);
    client.call(2, &words(&[32, 3, 0, 0, 0, 0, 1 << 20, 0]), None).unwrap();
    client.write(CONFIG, 4, 6);
    client.write(5, 0x100 + CMD, FRE);
    assert_eq!(client.read(5, 0x100 + IS) & HBFS, HBFS);
    assert_mentions(&backend.log(), &["memory-backend-memfd"]);
}
