//! Reads of CHD and FLAC, beside their decoders running alone.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;
use std::time::Instant;

use symphonia::core::formats::TrackType;
use symphonia::core::io::MediaSourceStream;

use crate::MIB;
use crate::sampling::{ROUNDS, alternate};
use crate::support::album::{music, wav};
use crate::support::backend::Backend;
use crate::support::cdb::read_cd;
use crate::support::fixtures::Scratch;
use crate::support::vmm::Vmm;

const SECTORS: i32 = 13_500;
/// What rippers ask for at a time: just under 64 KiB.
const RIP_SECTORS: i32 = 27;

pub fn run(_: &Path) {
    let scratch = Scratch::new();
    scratch.file("a.wav", wav(&music(0..SECTORS)));
    // Programs compress about as well as an installer's files do.
    scratch.sh(&format!(
        "flac -s a.wav; cat /usr/bin/* 2>/dev/null | head -c {} >data.iso
         printf 'FILE a.wav WAVE\nTRACK 1 AUDIO\nINDEX 01 00:00:00' >a.cue
         chdman createcd -i a.cue -o audio.chd; chdman createcd -i data.iso -o data.chd",
        SECTORS * 2048
    ));
    println!("| Image | MiB/s | Of its decoder alone |\n|-|-|-|");
    for (name, file, len, decode) in [
        ("FLAC", "a.flac", 2352, decode_flac as fn(File)),
        ("CHD of audio", "audio.chd", 2352, decode_chd),
        ("CHD of data", "data.chd", 2048, decode_chd),
    ] {
        let backend = Backend::serve([scratch.path(file)]);
        let mut vmm = Vmm::ready(&backend.socket, 1);
        let [ours, alone] = alternate(ROUNDS, |index| {
            let start = Instant::now();
            match index {
                0 => (0..SECTORS).step_by(RIP_SECTORS as usize).for_each(|lba| {
                    let cdb = read_cd(lba, RIP_SECTORS as u32, 0x10);
                    vmm.scsi(&cdb, (RIP_SECTORS * len) as usize).good();
                }),
                _ => decode(File::open(scratch.path(file)).unwrap()),
            }
            f64::from(SECTORS * len) / MIB / start.elapsed().as_secs_f64()
        });
        println!("| {name} | {:.0} | {} |", ours.median(), ours.over(&alone));
    }
}

fn decode_chd(file: File) {
    let mut chd = chd::Chd::open(BufReader::new(file), None).unwrap();
    let (mut compressed, mut hunk) = (Vec::new(), chd.get_hunksized_buffer());
    for number in 0..chd.header().hunk_count() {
        chd.hunk(number).unwrap().read_hunk_in(&mut compressed, &mut hunk).unwrap();
    }
}

/// As far as interleaved samples of 16 bits.
fn decode_flac(file: File) {
    let source = MediaSourceStream::new(Box::new(file), Default::default());
    let mut format = symphonia::default::get_probe()
        .probe(&Default::default(), source, Default::default(), Default::default())
        .unwrap();
    let codec = format.default_track(TrackType::Audio).unwrap().codec_params.as_ref().unwrap();
    let mut decoder = symphonia::default::get_codecs()
        .make_audio_decoder(codec.audio().unwrap(), &Default::default())
        .unwrap();
    let mut samples = Vec::<i16>::new();
    while let Some(packet) = format.next_packet().unwrap() {
        decoder.decode(&packet).unwrap().copy_to_vec_interleaved(&mut samples);
    }
}
