//! What it costs to open a large wrapped image. docs/images.md has the figures.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::time::Instant;

use super::{cso, deflate, dmg, ecm};
use crate::album::{hollow, wav_header};
use crate::fixtures::{Scratch, pattern};

/// As many raw sectors fill whole blocks of 2048 bytes, so zeros are not taken for audio.
const CD_SECTORS: u64 = 352_000;

fn write_cso(scratch: &Scratch, sectors: u64) -> &'static str {
    let block = deflate(&[0; 2048]);
    let entry = |n: u64| (24 + 4 * (sectors + 1) + n * block.len() as u64) as u32;
    let index = (0..=sectors).flat_map(|n| entry(n).to_le_bytes()).collect();
    let header = cso::header(cso::Variant::Cso1, sectors * 2048, 2048, 0);
    scratch.file("a.cso", [header, index, block.repeat(sectors as usize)].concat());
    "a.cso"
}

fn write_dmg(scratch: &Scratch, sectors: u64) -> &'static str {
    let chunk = dmg::encode(scratch, dmg::ZLIB, &pattern(0..512));
    let len = chunk.len() as u64;
    let tail = dmg::tail(&vec![(dmg::ZLIB, 2048, 0, len); sectors as usize / 512], len);
    scratch.file("a.dmg", [chunk, tail].concat());
    "a.dmg"
}

/// Mode 2 is the worst case, with two records for each sector.
fn write_ecm(scratch: &Scratch, sectors: u64) -> &'static str {
    let records = [ecm::record_header(0, 16), vec![0; 16], ecm::record_header(2, 1), vec![0; 2052]];
    let records = records.concat();
    let mut file = BufWriter::new(File::create(scratch.path("a.ecm")).unwrap());
    file.write_all(b"ECM\0").unwrap();
    (0..sectors).for_each(|_| file.write_all(&records).unwrap());
    file.write_all(&[ecm::END, &[0; 4]].concat()).unwrap();
    "a.ecm"
}

fn write_parts(scratch: &Scratch, sectors: u64) -> &'static str {
    const PART_SECTORS: u64 = 50_000;
    (1..=sectors / PART_SECTORS)
        .for_each(|n| _ = scratch.sparse(&format!("a.{n:03}"), PART_SECTORS));
    "a.001"
}

/// It lasts a tenth as long as the sectors would, so that the larger one fits a CD.
fn write_wav(scratch: &Scratch, sectors: u64) -> &'static str {
    let len = (sectors / 750 * 48_000 * 4) as usize;
    let mut header = wav_header(len);
    header[24..32].copy_from_slice([48_000_u32, 192_000].map(u32::to_le_bytes).as_flattened());
    hollow(scratch, "a.wav", &header, len);
    "a.wav"
}

fn write_opus(scratch: &Scratch, sectors: u64) -> &'static str {
    let seconds = sectors / 750;
    scratch.sh(&format!(
        "sox -n -r 48000 -c 2 -b 16 -t wav - synth {seconds} square 440 vol 0.5 |
             opusenc --quiet --comp 0 --ignorelength - a.opus"
    ));
    "a.opus"
}

/// The child differs from its parent in one sector.
fn write_chd_child(scratch: &Scratch, sectors: u64) -> &'static str {
    scratch.sparse("a.iso", sectors);
    scratch.sh("chdman createraw -c zlib -hs 4096 -us 2048 -i a.iso -o parent.chd >log 2>&1
         echo changed | dd of=a.iso conv=notrunc status=none
         chdman createraw -c none -hs 4096 -us 2048 -i a.iso -op parent.chd -o a.chd >log 2>&1
         chdman addmeta -i a.chd -t 'DVD ' -vt dvd >log");
    "a.chd"
}

#[test]
#[ignore = "it writes 7 GB, and prints figures"]
fn ten_times_the_size_takes_little_more_memory() {
    // The two CHDs' maps take 12 and 4 bytes for each hunk.
    let writers = [write_cso, write_dmg, write_parts, write_wav, write_opus, write_ecm];
    let chd = (write_chd_child as fn(&Scratch, u64) -> _, 10 * CD_SECTORS / 2 * 16);
    for (write, index_len) in writers.map(|write| (write, 0)).into_iter().chain([chd]) {
        let peaks = [CD_SECTORS, 10 * CD_SECTORS].map(|sectors| {
            let scratch = Scratch::new();
            let name = write(&scratch, sectors);
            let (program, start) = (env!("CARGO_BIN_EXE_vhost-cdrom"), Instant::now());
            let peak = scratch
                .sh(&format!("env time -f %M -o peak '{program}' inspect {name} >log; cat peak"));
            println!("{name}, {sectors} sectors: {:.0?}, {} KiB", start.elapsed(), peak.trim());
            peak.trim().parse::<u64>().unwrap()
        });
        assert!(peaks[1] < peaks[0] + (8 << 10) + index_len / 1024, "{peaks:?}");
    }
}
