//! The controller and its drives, by AHCI 1.3.1 and ATA8-ACS.

use rustix::process::Signal;

use crate::ahci_driver::*;
use crate::support::backend::Backend;
use crate::support::bootable::{BOOT_IMAGE, CATALOG, bootable};
use crate::support::buses::Bus;
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, failure, pattern};
use crate::support::{assert_mentions, wait_until};
use crate::vfio_user::{ABAR, CONFIG, INTX, MSI, new_eventfd};
use crate::{ctl, traced};

const SIGNATURE_FIS: &str = "34 00 00 01 01 14 eb 00*5 01 00*7";

pub fn with_image(scratch: &Scratch) -> (Backend, Driver) {
    let backend = Bus::Sata.serve([scratch.patterned("a.iso", 600)]);
    let driver = Driver::ready(&backend);
    (backend, driver)
}

fn read(lba: u32) -> Command {
    Command::dma(&read_10(lba, 1), 2048)
}

#[test]
fn a_port_shows_its_device_and_posts_the_signature_once_it_may() {
    let backend = Bus::Sata.serve([""; 0]);
    let driver = &mut Driver::connect(&backend);
    let [capabilities, control, ports] =
        [0, GHC, 0x0c].map(|offset| driver.client.read(ABAR, offset));
    assert_eq!((capabilities & 0x8000_1f1f, control, ports), (0x8000_1f05, 1 << 31, 0x3f));
    assert_eq!([SSTS, SIG, TFD].map(|register| driver.get(register)), [0x113, 0xeb14_0101, 0x0100]);
    assert_eq!(driver.register_fis(), [0; 20]);
    driver.start();
    assert_eq!(driver.get(CMD) & 0xc011, 0xc011);
    assert_eq!(driver.register_fis(), hex(SIGNATURE_FIS));
    driver.set(CMD, 0);
    assert_eq!(driver.get(CMD) & 0xc011, 0);

    // A byte of a register can be written alone, and one that is cleared by ones loses no other bit.
    driver.set(IE, 0x0000_0003);
    driver.client.write_bytes(ABAR, 0x100 + IE + 3, &[0x40]);
    assert_eq!(driver.get(IE), 0x4000_0003);
    driver.set(SCTL, 1);
    driver.set(SCTL, 0);
    driver.client.write_bytes(ABAR, 0x100 + SERR + 3, &[0xff]);
    assert_eq!(driver.get(SERR), 1 << 16);

    driver.port = 1;
    assert_eq!([SSTS, SIG, TFD].map(|register| driver.get(register)), [0, u32::MAX, 0x7f]);
}

#[test]
fn identify_packet_device_ends_with_its_pio_setup_and_shows_the_chosen_mode() {
    let (_backend, mut driver) = with_image(&Scratch::new());
    let identify = |driver: &mut Driver| {
        assert_eq!(driver.run(&Command::ata(0xa1, 0, 0).with_data(512)), PSS);
        assert_eq!(driver.pio_setup_fis(), hex("5f 60 58 00*12 50 00 02 00 00"));
        assert_eq!((driver.transferred(), driver.get(TFD)), (512, 0x50));
        let data = driver.peek(DATA, 512);
        assert_eq!(
            (data[510], data.iter().fold(0_u8, |sum, byte| sum.wrapping_add(*byte))),
            (0xa5, 0)
        );
        data.chunks(2).map(|word| u16::from_le_bytes([word[0], word[1]])).collect::<Vec<_>>()
    };
    let words = identify(&mut driver);
    let text = |range: std::ops::Range<usize>| {
        String::from_utf8(words[range].iter().flat_map(|word| word.to_be_bytes()).collect())
            .unwrap()
    };
    assert_eq!(
        (words[0], text(10..20).trim(), text(27..47).trim()),
        (0x85c0, "VHCD0000", "VHOST CD/DVD drive")
    );

    driver.good(Command::ata(0xef, 3, 0x21));
    let words = identify(&mut driver);
    assert_eq!([words[63], words[88]], [0x0207, 0x003f]);
    driver.good(Command::ata(0xef, 3, 0x42));
    driver.good(Command::ata(0xef, 3, 0x0c));
    let words = identify(&mut driver);
    assert_eq!([words[63], words[88]], [0x0007, 0x043f]);
}

#[test]
fn a_disks_commands_are_aborted_and_identify_device_leaves_the_signature() {
    let (backend, mut driver) = with_image(&Scratch::new());
    let names = traced(&backend, "bus", || {
        for (command, features, count) in
            [(0x00, 0, 0), (0xc8, 0, 1), (0xef, 2, 0), (0xef, 3, 0x47), (0xec, 0, 0)]
        {
            assert_eq!(
                driver.run(&Command::ata(command, features, count).with_data(512)),
                DHRS | TFES
            );
            assert_eq!(driver.get(TFD), 0x0451);
            driver.restart();
        }
        driver.get(TFD);
    });
    assert_eq!(driver.register_fis(), hex("34 40 51 04 01 14 eb 00*5 01 00*7"));
    assert_eq!(names[2..4], ["SET FEATURES"; 2]);
}

#[test]
fn a_dma_packet_is_scattered_across_maps_and_ends_with_one_register_fis() {
    let (_backend, mut driver) = with_image(&Scratch::new());
    let entries = vec![(DATA + 0x10000, 1), (SEAM - 1000, 4093 | 1 << 31), (DATA, 8191)];
    let command = Command { entries, ..Command::dma(&read_10(7, 3), 0) };
    driver.poke(DATA + 2048, b"beyond");
    assert_eq!(driver.run(&command), DHRS | DPS);
    let parts = [(DATA + 0x10000, 2), (SEAM - 1000, 4094), (DATA, 2054)];
    assert!(
        parts.map(|(at, len)| driver.peek(at, len)).concat()
            == [pattern(7..10), b"beyond".into()].concat()
    );
    assert_eq!((driver.transferred(), driver.register_fis()), (6144, hex("34 40 50 00*9 03 00*7")));
    // The device has asked for the packet with no interrupt.
    assert_eq!(driver.pio_setup_fis(), hex("5f 00 58 00*9 01 00 00 80 0c 00 00 00"));

    // SeaBIOS leaves such an entry in a command with no data.
    driver.good(Command { entries: vec![(0, u32::MAX)], ..Command::dma(TEST_UNIT_READY, 0) });
}

#[test]
fn a_pio_packet_comes_in_blocks_within_the_byte_count_limit() {
    let (_backend, mut driver) = with_image(&Scratch::new());
    for (limit, last_block) in [(2048, "00 08"), (5001, "f0 00"), (0xffff, "00 08"), (0, "00 08")] {
        assert_eq!(driver.run(&Command::pio(&read_10(0, 5), 10_240, limit)), PSS | DHRS);
        assert!(driver.peek(DATA, 10_240) == pattern(0..5));
        let expected = format!("5f 60 58 00 00 {last_block} 00*5 02 00 00 80 {last_block} 00 00");
        assert_eq!(driver.pio_setup_fis(), hex(&expected), "{limit}");
    }
    // The count is that of the data, which may be odd, and not that of the table.
    assert_eq!(driver.good(Command::pio(&hex("12 00 00 00 ff 00"), 256, 512)).len(), 36);
    assert_eq!(driver.good(Command::pio(&hex("12 00 00 00 05 00"), 6, 512)).len(), 5);
}

#[test]
fn slots_run_in_turn_and_an_error_halts_the_port_at_its_command() {
    let (_backend, mut driver) = with_image(&Scratch::new());
    for (slot, lba) in [(3, 1), (4, 600), (31, 2)] {
        driver.prepare(slot, &read(lba));
    }
    driver.set(CI, 1 << 3 | 1 << 4 | 1 << 31);
    assert_eq!(driver.wait(), DHRS | TFES);
    assert_eq!(
        [driver.get(CI), driver.get(CMD) >> 8 & 0x1f, driver.get(TFD)],
        [1 << 4 | 1 << 31, 4, 0x5451]
    );
    assert!(driver.peek(DATA, 2048) == pattern(1..2));
    driver.restart();
    assert_eq!(driver.get(CI), 0);
    assert_eq!(driver.good(Command::dma(REQUEST_SENSE, 18))[12], 0x21);
}

#[test]
fn either_reset_ends_a_hung_command_whose_memory_is_then_left_alone() {
    let (backend, mut driver) = with_image(&Scratch::new());
    for resets_link in [false, true] {
        ctl(&backend, "fault add --opcode read --hang --count 1");
        driver.poke(DATA, &[0; 2048]);
        driver.issue(&read(3));
        assert_eq!([driver.get(CI), driver.get(TFD) & 0x80], [1, 0x80]);
        driver.set(CMD, FRE);
        assert_eq!([driver.get(CI), driver.get(TFD) & 0x80], [0, 0x80]);
        ctl(&backend, "fault release");
        if resets_link {
            driver.reset_port()
        } else {
            driver.reset_by_software()
        }
        assert_eq!([driver.get(SIG), driver.get(TFD)], [0xeb14_0101, 0x0100]);
        assert_eq!(
            (driver.register_fis(), driver.peek(DATA, 2048)),
            (hex(SIGNATURE_FIS), vec![0; 2048])
        );
        if resets_link {
            assert_eq!(driver.refusal(read(3)), [6, 0x29, 7]);
        }
        assert!(driver.good(read(3)) == pattern(3..4));
    }
}

#[test]
fn a_link_is_down_during_its_reset_and_an_hba_reset_keeps_only_the_addresses() {
    let (_backend, mut driver) = with_image(&Scratch::new());
    driver.set(CMD, FRE);
    for (detection, status) in [(1, 0), (4, 4)] {
        driver.set(SCTL, detection);
        assert_eq!([SSTS, SIG, TFD].map(|register| driver.get(register)), [status, u32::MAX, 0x7f]);
    }
    driver.set(IE, u32::MAX);
    driver.client.write(ABAR, GHC, 3);
    assert_eq!(driver.client.read(ABAR, GHC), 1 << 31);
    assert_eq!([CLB + 4, IE, SCTL, SSTS].map(|register| driver.get(register)), [5, 0, 0, 0x113]);
    assert_eq!(driver.get(CMD) & (ST | FRE), 0);
}

#[test]
fn the_power_commands_reach_the_drive_and_only_a_reset_ends_sleep() {
    let (backend, mut driver) = with_image(&Scratch::new());
    let mode = |driver: &mut Driver| {
        driver.good(Command::ata(0xe5, 0, 0));
        driver.register_fis()[12]
    };
    for (command, expected) in [(0xe0, 0x00), (0xe1, 0xff)] {
        driver.good(Command::ata(command, 0, 0));
        assert_eq!(mode(&mut driver), expected);
    }
    driver.good(Command::ata(0xe6, 0, 0));
    assert_mentions(&ctl(&backend, "status"), &["asleep"]);
    assert_eq!(driver.run(&Command::ata(0x08, 0, 0)), 0);
    assert_eq!(driver.register_fis(), hex(SIGNATURE_FIS));
    assert_eq!(driver.refusal(read(0))[..2], [6, 0x29]);
    driver.good(read(0));
}

#[test]
fn intx_is_a_level_that_is_signalled_again_when_it_is_unmasked() {
    let (_backend, mut driver) = with_image(&Scratch::new());
    let intx = driver.client.listen_for(INTX);
    driver.set(IE, DHRS);
    driver.issue(&Command::dma(TEST_UNIT_READY, 0));
    assert_eq!((driver.client.take_signals(&intx), driver.client.read(ABAR, HBA_IS)), (0, 1));
    driver.client.write(ABAR, GHC, 2);
    driver.issue(&Command::dma(TEST_UNIT_READY, 0));
    assert_eq!(
        (driver.client.take_signals(&intx), driver.client.read(CONFIG, 4) >> 19 & 1),
        (1, 1)
    );

    // The HBA's bit cannot be cleared before the port's.
    driver.client.write(ABAR, HBA_IS, 1);
    driver.client.set_irq(INTX, 0x11, None).unwrap();
    assert_eq!(driver.client.take_signals(&intx), 1);
    let unmask = new_eventfd();
    driver.client.set_irq(INTX, 0x14, Some(&unmask)).unwrap();
    rustix::io::write(&unmask, &1_u64.to_ne_bytes()).unwrap();
    wait_until("KVM's way to unmask works", || rustix::io::read(&intx, &mut [0; 8]).is_ok());

    driver.client.write(CONFIG, 4, 6 | 1 << 10);
    driver.client.set_irq(INTX, 0x11, None).unwrap();
    driver.set(IS, u32::MAX);
    driver.client.write(ABAR, HBA_IS, 1);
    driver.client.write(CONFIG, 4, 6);
    assert_eq!((driver.client.take_signals(&intx), driver.client.read(ABAR, HBA_IS)), (0, 0));
}

#[test]
fn msi_is_sent_for_each_new_cause_and_for_one_that_the_driver_has_left() {
    let (_backend, mut driver) = with_image(&Scratch::new());
    let [intx, msi] = [INTX, MSI].map(|kind| driver.client.listen_for(kind));
    driver.set(IE, DHRS);
    driver.client.write(ABAR, GHC, 2);
    for _ in 0..2 {
        driver.good(Command::dma(TEST_UNIT_READY, 0));
        assert_eq!(driver.client.take_signals(&msi), 1);
    }
    driver.client.write(ABAR, HBA_IS, 1);
    assert_eq!(driver.client.take_signals(&msi), 0);
    driver.issue(&Command::dma(TEST_UNIT_READY, 0));
    driver.client.write(ABAR, HBA_IS, 1);
    assert_eq!([&intx, &msi].map(|fd| driver.client.take_signals(fd)), [0, 2]);
}

#[test]
fn a_drive_that_comes_and_goes_changes_its_ports_link() {
    let scratch = Scratch::new();
    let (backend, mut driver) = with_image(&scratch);
    driver.port = 1;
    driver.start();
    ctl(&backend, &format!("add {}", scratch.patterned("b.iso", 9).display()));
    wait_until("the link is up", || driver.get(SSTS) == 0x113);
    assert_eq!([driver.get(IS), driver.get(SERR)], [1 << 22 | 1 << 6, 1 << 26 | 1 << 16]);
    driver.reset_port();
    driver.refusal(read(0));
    assert_eq!(driver.good(Command::dma(READ_CAPACITY, 8))[3], 8);
    ctl(&backend, "remove --drive cd1");
    wait_until("the link is down", || driver.get(SSTS) == 0);
    assert_eq!(driver.get(IS), 1 << 22);
    assert_mentions(&failure(&mut backend.ctl("add --target 6"), 1), &["room for 6 drives"]);
}

#[test]
fn a_hung_port_holds_up_no_other_among_32() {
    let scratch = Scratch::new();
    let backend = Bus::Sata.serve(vec![scratch.patterned("a.iso", 9); 32]);
    let mut driver = Driver::ready(&backend);
    assert_eq!(driver.client.read(ABAR, 0x0c), u32::MAX);
    ctl(&backend, "fault add --opcode read --hang");
    driver.issue(&read(0));
    assert_eq!(driver.get(CI), 1);
    driver.port = 31;
    driver.start();
    driver.refusal(read(0));
    assert!(driver.good(read(4)) == pattern(4..5));
}

#[test]
fn writes_by_dma_and_pio_outlast_each_reset_and_the_backend() {
    let scratch = Scratch::new();
    let mut backend = Bus::Sata.serve([scratch.blank("a.disc", "dvd-ram")]);
    let mut driver = Driver::ready(&backend);
    let write = |driver: &mut Driver, lba: u32| {
        driver.poke(DATA, &pattern(lba..lba + 16));
        Command::dma(&write_10(lba as i32, 16), 32 << 10).toggled(WRITE)
    };
    let command = write(&mut driver, 0);
    assert_eq!(driver.good(command).len(), 32 << 10);
    write(&mut driver, 16);
    driver.good(Command::pio(&write_10(16, 16), 32 << 10, 4096).toggled(WRITE));
    assert_eq!(driver.pio_setup_fis(), hex("5f 40 58 00 00 00 10 00*8 80 00 10 00 00"));
    // The drive has this one by the time of the reset.
    let command = write(&mut driver, 32);
    driver.issue(&command);
    driver.get(CI);
    driver.reset_by_software();
    driver.reset_port();
    driver.refusal(read(0));
    backend.restart(Signal::KILL);
    assert!(
        Driver::ready(&backend).good(Command::dma(&read_10(0, 48), 96 << 10)) == pattern(0..48)
    );
}

#[test]
fn a_disc_boots_once_and_only_the_machines_reset_is_a_reboot() {
    let scratch = Scratch::new();
    let image = scratch.file("a.iso", bootable(pattern(0..40)));
    let backend = Bus::Sata.serve(["--boot-once", image.to_str().unwrap()]);
    let mut driver = Driver::ready(&backend);
    driver.good(read(CATALOG));
    driver.good(read(BOOT_IMAGE));
    assert!(!ctl(&backend, "status").contains("booted"));
    driver.client.write(ABAR, GHC, 1);
    driver.restart();
    driver.good(Command::dma(POLL_MEDIA, 8));
    ctl(&backend, "wait booted --timeout 0");
    assert!(!backend.status()["medium"].is_null());
    driver.client.call(13, &[], None).unwrap();
    assert!(backend.status()["medium"].is_null());
}

#[test]
fn a_medium_change_whose_sense_a_reset_has_cut_off_is_reported_again() {
    let scratch = Scratch::new();
    let (backend, mut driver) = with_image(&scratch);
    ctl(&backend, &format!("insert {}", scratch.patterned("b.iso", 9).display()));
    assert_eq!(driver.run(&read(0)), DHRS | TFES);
    driver.reset_by_software();
    assert_eq!(driver.refusal(read(0)), [6, 0x28, 0]);
    driver.reset_by_software();
    driver.good(read(0));
}
