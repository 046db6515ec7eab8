//! Audio for tests, and the discs that several of them use.

use std::ops::Range;
use std::path::PathBuf;

use super::fixtures::Scratch;

/// Two tones with a little noise, so that no two sectors are alike and encoders have work to do.
pub fn music(sectors: Range<i32>) -> Vec<u8> {
    let sample = |frame: i32, pitch: f64| {
        let noise =
            (frame as u32).wrapping_mul(0x9e37_79b9).rotate_left(13).wrapping_mul(0x85eb_ca6b);
        ((f64::from(frame) * pitch).sin() * 12_000.0) as i16 + (noise >> 24) as i16
    };
    let frames = sectors.start * 588..sectors.end * 588;
    frames.flat_map(|n| [sample(n, 0.0627), sample(n, 0.0211)]).flat_map(i16::to_le_bytes).collect()
}

pub fn silence(sectors: usize) -> Vec<u8> {
    vec![0; sectors * 2352]
}

pub fn wav_header(len: usize) -> Vec<u8> {
    let format = super::cdb::hex("10 00 00 00  01 00 02 00  44 ac 00 00  10 b1 02 00  04 00 10 00");
    let [whole, data] = [len + 36, len].map(|len| (len as u32).to_le_bytes());
    [b"RIFF", &whole[..], b"WAVEfmt ", &format, b"data", &data].concat()
}

pub fn wav(samples: &[u8]) -> Vec<u8> {
    [&wav_header(samples.len()), samples].concat()
}

/// A file of `len` bytes after `head` that takes no space.
pub fn hollow(scratch: &Scratch, name: &str, head: &[u8], len: usize) -> PathBuf {
    let path = scratch.file(name, head);
    let file = std::fs::File::options().write(true).open(&path).unwrap();
    file.set_len((head.len() + len) as u64).unwrap();
    path
}

pub fn silent_wav(scratch: &Scratch, name: &str, sectors: usize) -> PathBuf {
    hollow(scratch, name, &wav_header(sectors * 2352), sectors * 2352)
}

pub const ALBUM_SHEET: &str = r#"CATALOG 0012345678905
TITLE "Café Tones"
PERFORMER "Sine Waves"
FILE "first.wav" WAVE
  TRACK 01 AUDIO
    TITLE "Spin Up"
    ISRC GBAAA2600001
    INDEX 01 00:00:00
  TRACK 02 AUDIO
    TITLE "Seek"
    FLAGS DCP PRE
    INDEX 00 00:05:00
    INDEX 01 00:06:00
    INDEX 02 00:08:00
FILE "last.wav" WAVE
  TRACK 03 AUDIO
    TITLE "Lead Out"
    PREGAP 00:01:00
    INDEX 01 00:00:00
"#;

/// Tracks at 0, 450 and 975, and the lead-out at 1425. Track 2 has a stored gap from 375 and
/// index 2 at 600. Track 3 has a generated gap from 900.
pub fn album(scratch: &Scratch) -> PathBuf {
    scratch.file("first.wav", wav(&music(0..900)));
    scratch.file("last.wav", wav(&music(975..1425)));
    scratch.file("album.cue", ALBUM_SHEET)
}

pub fn album_samples(sectors: Range<usize>) -> Vec<u8> {
    let all = [music(0..900), silence(75), music(975..1425)].concat();
    all[sectors.start * 2352..sectors.end * 2352].into()
}

/// 300 data sectors, a generated gap, then audio from 450 to 750.
pub fn mixed_mode(scratch: &Scratch) -> PathBuf {
    scratch.patterned("data.iso", 300);
    scratch.file("audio.bin", music(450..750));
    let sheet = "FILE data.iso BINARY\nTRACK 01 MODE1/2048\nINDEX 01 00:00:00\n\
                 FILE audio.bin BINARY\nTRACK 02 AUDIO\nPREGAP 00:02:00\nINDEX 01 00:00:00\n";
    scratch.file("mixed.cue", sheet)
}

/// Audio from 0 to 600, and a second session at 12000 whose file system holds `hello.txt`.
pub fn cd_extra(scratch: &Scratch) -> PathBuf {
    scratch.file("song.wav", wav(&music(0..600)));
    scratch.file("files/hello.txt", "from the second session\n");
    scratch.sh("genisoimage -quiet -R -V EXTRA -C 0,12000 -o extra.iso files");
    let sheet = "REM SESSION 01\nFILE song.wav WAVE\nTRACK 01 AUDIO\nINDEX 01 00:00:00\n\
                 REM SESSION 02\nFILE extra.iso BINARY\nTRACK 02 MODE2/2048\nINDEX 01 00:00:00\n";
    scratch.file("extra.cue", sheet)
}
