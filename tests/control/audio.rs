//! Play as the owner sees and hears it, on the manual clock.

use std::io::Read;
use std::os::unix::fs::OpenOptionsExt;

use serde_json::json;

use crate::support::album::{album, album_samples, music, silent_wav};
use crate::support::backend::Backend;
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, failure, stdout_of};
use crate::support::qmp::Qmp;
use crate::support::vmm::{Scsi, Vmm};
use crate::support::{assert_mentions, wait_until};

struct Player {
    scratch: Scratch,
    backend: Backend,
    vmm: Vmm,
}

impl Player {
    /// `prepare` is a script that runs beside the album first.
    fn new(prepare: &str, image: &str) -> Self {
        let scratch = Scratch::new();
        album(&scratch);
        silent_wav(&scratch, "long.wav", 300_000);
        scratch.sh(prepare);
        let paths = [scratch.path("out"), scratch.path(image)];
        let paths = paths.iter().map(|path| path.to_str().unwrap());
        let backend = Backend::serve(["--clock=manual", "--audio-out"].into_iter().chain(paths));
        Self { vmm: Vmm::ready(&backend.socket, 1), scratch, backend }
    }

    fn send(&mut self, cdb: &[u8]) {
        self.vmm.scsi(cdb, 0).good();
    }

    fn advance(&self, seconds: &str) {
        stdout_of(&mut self.backend.ctl(&format!("clock advance {seconds}")));
    }

    fn captured(&self) -> Vec<u8> {
        self.scratch.sh("sox -t wav out -t raw -r 44100 -c 2 -b 16 -e signed -L out.raw");
        std::fs::read(self.scratch.path("out.raw")).unwrap()
    }
}

#[test]
fn the_wav_holds_what_was_played_and_events_follow_the_tracks() {
    let mut player = Player::new(":", "album.cue");
    let mut qmp = Qmp::connect(&player.backend.control());
    player.send(&play(300, 800));
    player.advance("2.5");
    assert!(player.captured() == album_samples(300..487));
    let audio = json!({"state": "playing", "lba": 487, "track": 2, "index": 1});
    assert_eq!(player.backend.status()["audio"], audio);
    player.send(PAUSE);
    player.advance("60");
    player.send(RESUME);
    player.advance("60");
    stdout_of(&mut player.backend.ctl("wait play-end --timeout 60"));
    assert!(player.captured() == album_samples(300..1100));

    qmp.call("query-version", json!({}));
    let events = qmp.events.iter().map(|event| json!([event["event"], event["data"]["lba"]]));
    let expected = json!([
        ["PLAY_STARTED", 300],
        ["PLAY_TRACK_CHANGED", 375],
        ["PLAY_TRACK_CHANGED", 900],
        ["PLAY_ENDED", 1099]
    ]);
    assert_eq!(events.collect::<serde_json::Value>(), expected);
}

#[test]
fn routing_and_volume_change_the_samples_from_that_moment() {
    let mut player = Player::new(":", "album.cue");
    player.send(&play(0, 150));
    player.advance("1");
    let swapped_and_left_halved = hex("00*4  0e 0e 04 00*5 02 80 01 ff 00*4");
    let select =
        Scsi { data_out: swapped_and_left_halved, ..Scsi::new(&hex("15 10 00 00 14 00"), 0) };
    player.vmm.run(select).good();
    player.advance("1");
    let mix =
        |f: &[u8]| [(i16::from_le_bytes([f[2], f[3]]) / 2).to_le_bytes(), [f[0], f[1]]].concat();
    let mixed = music(75..150).chunks(4).flat_map(mix).collect();
    assert!(player.captured() == [music(0..75), mixed].concat());
}

#[test]
fn a_fifo_gets_raw_samples_and_its_reader_cannot_stall_the_drive() {
    let mut player = Player::new("mkfifo out", "album.cue");
    let mut options = std::fs::File::options();
    let mut pipe =
        options.read(true).custom_flags(libc::O_NONBLOCK).open(player.scratch.path("out")).unwrap();
    player.send(&play(0, 1425));
    player.advance("3600");
    assert_eq!(player.vmm.scsi(POSITION, 16).good()[1], 0x13);
    let mut heard = Vec::new();
    wait_until("all is heard", || {
        let _ = pipe.read_to_end(&mut heard);
        heard.len() >= 1425 * 2352
    });
    assert!(heard == album_samples(0..1425));
}

#[test]
fn an_hour_plays_to_a_fifo_that_nobody_opens() {
    let mut player = Player::new("mkfifo out", "long.wav");
    player.send(&play(0, 300_000));
    player.advance("3600");
    assert_eq!(player.backend.status()["audio"]["lba"], 270_000);
}

#[test]
fn audio_that_cannot_be_read_ends_play_with_an_error_reported_once() {
    let mut player = Player::new("flac -s first.wav; truncate -s -99999 first.flac", "first.flac");
    player.send(&play(0, 900));
    player.advance("60");
    assert_eq!([(); 2].map(|()| player.vmm.scsi(POSITION, 16).good()[1]), [0x14, 0x15]);
}

#[test]
fn the_real_clock_cannot_be_moved_and_a_list_of_discs_is_a_changer() {
    let scratch = Scratch::new();
    album(&scratch);
    scratch.patterned("data.iso", 300);
    let backend = Backend::serve([scratch.file("set.m3u", "data.iso\nalbum.cue\n")]);
    assert_mentions(&failure(&mut backend.ctl("clock advance 1"), 1), &["--clock manual"]);
    let slots = backend.status()["slots"].take();
    assert_eq!([&slots[0]["medium"]["tracks"], &slots[1]["medium"]["tracks"]], [1, 3]);
}

#[test]
fn a_start_that_fails_leaves_the_earlier_capture_alone() {
    let mut player = Player::new(":", "album.cue");
    player.send(&play(0, 75));
    player.advance("1");
    let video = player.scratch.file("film.avi", b"RIFF\x04\0\0\0AVI ");
    for (socket, output, cause) in [
        (player.backend.socket.clone(), player.scratch.path("first.wav"), "in use"),
        (player.scratch.path("socket"), player.scratch.path("out"), "is writing to it"),
        (player.scratch.path("socket"), video, "no WAV"),
    ] {
        let before = std::fs::read(&output).unwrap();
        let mut command = crate::support::backend::program();
        assert_mentions(
            &failure(command.arg("--socket-path").arg(socket).arg("--audio-out").arg(&output), 1),
            &[cause],
        );
        assert!(std::fs::read(&output).unwrap() == before);
    }
}

/// A program that finds only these players, and whose ALSA writes to the file `heard`.
fn with_players(scratch: &Scratch, players: &str) -> std::process::Command {
    scratch.sh(&format!("mkdir bin; for name in {players}; do ln -s /usr/bin/$name bin; done"));
    let heard = scratch.path("heard");
    let config = format!("pcm.!default {{ type file; slave.pcm {{ type null }} file {heard:?} }}");
    let mut command = crate::support::backend::program();
    command.env("PATH", scratch.path("bin")).env("ALSA_CONFIG_PATH", scratch.file("alsa", config));
    command
}

#[test]
fn the_speakers_get_the_music_through_alsa() {
    let scratch = Scratch::new();
    let arguments = ["--clock=manual".into(), "--audio-out=speakers".into(), album(&scratch)];
    let backend = Backend::serve_as(with_players(&scratch, "aplay"), arguments);
    let mut vmm = Vmm::ready(&backend.socket, 1);
    vmm.scsi(&play(0, 150), 0).good();
    stdout_of(&mut backend.ctl("clock advance 3"));
    let first_second = music(0..75);
    let heard = || std::fs::read(scratch.path("heard")).unwrap_or_default();
    wait_until("a second has been played", || heard().len() >= first_second.len());
    assert!(heard().starts_with(&first_second));
}

#[test]
fn without_a_working_player_the_error_says_what_is_missing() {
    let scratch = Scratch::new();
    let mut command = with_players(&scratch, "aplay");
    scratch.file("alsa", "");
    command.args(["--audio-out", "speakers", "--socket-path"]).arg(scratch.path("socket"));
    let causes = ["pw-cat: not installed", "pacat: not installed", "audio open error"];
    assert_mentions(&failure(&mut command, 1), &causes);
}
