//! Reads that wait in a queue together and follow each other, which the backend may copy as one.

use std::fs::File;
use std::io::IoSliceMut;
use std::num::NonZero;

use rustix::fs::{Advice, fadvise};
use rustix::io::{ReadWriteFlags, preadv2};

use crate::support::backend::Backend;
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, pattern, skip, stdout_of};
use crate::support::vmm::*;

fn read(lba: u32, count: u16) -> Scsi {
    Scsi::new(&read_10(lba, count), usize::from(count) * 2048)
}

#[test]
fn each_gets_its_own_sectors_whatever_the_page_cache_has() {
    let scratch = Scratch::new();
    let path = scratch.patterned("disc.iso", 12_000);
    let backend = Backend::serve([&path]);
    let vmm = &mut Vmm::ready(&backend.socket, 1);
    let file = File::open(&path).unwrap();
    file.sync_all().unwrap();
    let counts = [1, 1, 3, 32, 31, 33, 200, 512, 2, 700, 2049, 64].repeat(3);
    let ranges = counts.iter().scan(5, |lba, &count| {
        *lba += count;
        Some(*lba - count..*lba)
    });
    for dropped in [None, Some(64), Some(200), Some(1000), Some(0)] {
        if let Some(sector) = dropped {
            fadvise(&file, sector * 2048, NonZero::new(6 << 20), Advice::DontNeed).unwrap();
        }
        let reads = ranges.clone().map(|range| read(range.start, range.len() as u16));
        for (answer, range) in vmm.together(reads).into_iter().zip(ranges.clone()) {
            assert!(answer.good() == pattern(range.clone()), "{range:?}, {dropped:?}");
        }
    }
    let threads = scratch.sh(&format!("cat /proc/{}/task/*/comm", backend.process.0.id()));
    let has_second_cpu = std::thread::available_parallelism().unwrap().get() > 1;
    assert_eq!(threads.contains("copier"), has_second_cpu);
    assert_eq!(backend.log(), "");
}

#[test]
fn the_next_sector_of_another_drive_comes_from_that_drive() {
    let scratch = Scratch::new();
    let other = scratch.file("b.iso", pattern(100..164));
    let backend = Backend::serve([scratch.patterned("a.iso", 64), other]);
    let vmm = &mut Vmm::ready(&backend.socket, 2);
    let answers = vmm.together([read(0, 1), read(1, 1), read(2, 1).to(1), read(3, 1)]);
    for (answer, lba) in answers.into_iter().zip([0, 1, 102, 3]) {
        assert!(answer.good() == pattern(lba..lba + 1), "{lba}");
    }
}

#[test]
fn a_buffer_of_the_wrong_size_shifts_no_other() {
    let scratch = Scratch::new();
    let backend = Backend::serve([scratch.patterned("a.iso", 64)]);
    let vmm = &mut Vmm::ready(&backend.socket, 1);
    let with_room = |lba: u32, len: usize| Scsi::new(&read_10(lba, 1), len);
    let reads = [with_room(0, 5000), read(1, 1), with_room(2, 2047), read(3, 1), read(4, 1)];
    let mut answers = vmm.together(reads);
    assert_eq!((answers[0].residual, answers.remove(2).response), (5000 - 2048, OVERRUN));
    for (answer, lba) in answers.into_iter().zip([0, 1, 3, 4]) {
        assert!(answer.good() == pattern(lba..lba + 1), "{lba}");
    }
}

#[test]
fn a_fault_or_the_end_of_a_shrunken_image_strikes_only_its_own_reads() {
    let scratch = Scratch::new();
    let path = scratch.patterned("disc.iso", 1024);
    let backend = Backend::serve([&path]);
    let vmm = &mut Vmm::ready(&backend.socket, 1);
    stdout_of(&mut backend.ctl("fault add --lba 70 --scratch"));
    stdout_of(&mut backend.ctl("fault add --lba 130 --corrupt 1"));
    File::options().write(true).open(&path).unwrap().set_len(400 * 2048 + 100).unwrap();
    let starts = (0..512).step_by(32);
    let answers = vmm.together(starts.clone().map(|lba| read(lba, 32)));
    for (answer, lba) in answers.into_iter().zip(starts) {
        let bad: Option<u32> = match lba {
            64 => Some(70),
            384.. => Some(lba.max(400)),
            _ => None,
        };
        let mut expected = pattern(lba..bad.unwrap_or(lba + 32));
        if lba == 128 {
            expected[1] ^= 0xff;
        }
        assert!(answer.data == expected, "{lba}");
        match bad {
            Some(bad) => {
                assert_eq!(
                    (answer.sense_code().0, &answer.sense[3..7]),
                    (3, &bad.to_be_bytes()[..])
                );
            }
            None => drop(answer.good()),
        }
    }
}

#[test]
fn a_read_that_expects_mode_1_stops_at_a_track_of_mode_2() {
    let scratch = Scratch::new();
    scratch.patterned("a.bin", 960);
    let sheet = "FILE a.bin BINARY\nTRACK 01 MODE1/2048\nINDEX 01 00:00:00
                 TRACK 02 MODE2/2048\nINDEX 01 00:04:20";
    let backend = Backend::serve([scratch.file("a.cue", sheet)]);
    let vmm = &mut Vmm::ready(&backend.socket, 1);
    let mode_1_only = Scsi::new(&hex("be 08 00 00 00 20 00 01 80 10 00 00"), 384 * 2048);
    let answers = vmm.together([read(0, 32), mode_1_only]);
    assert_eq!(answers[1].sense_code(), (5, 0x64, 0));
    assert!(answers[1].data == pattern(32..320));
}

#[test]
fn a_read_that_runs_into_audio_has_failed_before_the_next_command() {
    let scratch = Scratch::new();
    scratch.patterned("a.bin", 320);
    scratch.file("b.bin", vec![0; 300 * 2352]);
    let sheet = "FILE a.bin BINARY\nTRACK 01 MODE1/2048\nINDEX 01 00:00:00
                 FILE b.bin BINARY\nTRACK 02 AUDIO\nINDEX 01 00:00:00";
    let backend = Backend::serve([scratch.file("a.cue", sheet)]);
    let vmm = &mut Vmm::ready(&backend.socket, 1);
    let alone = vmm.run(read(318, 4)).sense;
    vmm.scsi(TEST_UNIT_READY, 0).good();
    let mut answers = vmm.together([read(318, 4), Scsi::new(&hex("03 00 00 00 12 00"), 18)]);
    assert_eq!(answers.remove(1).good(), alone);
    assert_eq!((answers[0].sense_code().0, &answers[0].sense), (5, &alone));
}

#[test]
fn sixteen_reads_in_a_row_take_fewer_system_calls_than_that() {
    let scratch = Scratch::new();
    let path = scratch.patterned("a.iso", 16);
    let (file, sector) = (File::open(&path).unwrap(), &mut [0; 2048]);
    let can_read = preadv2(file, &mut [IoSliceMut::new(sector)], 0, ReadWriteFlags::NOWAIT).is_ok();
    let backend = Backend::serve([path]);
    let counters = format!("/proc/{}/io", backend.process.0.id());
    if !can_read || File::open(&counters).is_err() {
        return skip("this host lacks RWF_NOWAIT or I/O accounting");
    }
    let vmm = &mut Vmm::ready(&backend.socket, 1);
    let calls =
        || scratch.sh(&format!("awk '/syscr/ {{ printf $2 }}' {counters}")).parse::<u32>().unwrap();
    let mut calls_for = |step: u32| {
        let before = calls();
        vmm.together((0..16).map(|index| read(index * step % 16, 1)));
        calls() - before
    };
    assert!(calls_for(1) < 16 && calls_for(3) >= 16);
}
