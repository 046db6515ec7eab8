//! What the targets in fuzz/ call. Each function takes any bytes, and must not panic or hang.

use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};

use crate::bus::{AttachedDrive, Bus, Clock};
use crate::disc::volume::{Volume, boot_entries};
use crate::disc::{Disc, MediumKind};
use crate::drive::fault::{Depth, Effect, Rule};
use crate::drive::{
    Button, ChangerConfig, Drive, DriveConfig, ModelName, Operation, Outcome, Request, Reset,
    SlotNumber, TaskId, Time, Timing, describe,
};
use crate::image::{self, OpenOptions};
use crate::remote::{MIN_LIMIT, UnpackedFiles};
use crate::state::Document;
use crate::target::{Buffers, UntaggedTarget};
use crate::usb::{Redirection, Speed};

pub use crate::cli::fuzz_config as config;

/// A data track, and two of audio.
static MIXED_MODE: LazyLock<Disc> = LazyLock::new(|| {
    let folder = TempDir::new().unwrap();
    let sheet = "FILE a BINARY\nTRACK 1 MODE2/2352\nINDEX 1 0:0:0\nTRACK 2 AUDIO\nINDEX 0 0:4:0\n\
                 INDEX 1 0:6:0\nTRACK 3 AUDIO\nINDEX 1 0:10:0";
    std::fs::write(folder.path().join("a"), vec![0; 1100 * 2352]).unwrap();
    std::fs::write(folder.path().join("a.cue"), sheet).unwrap();
    image::open(folder.path().join("a.cue")).unwrap().disc
});

/// The input, and then zeros.
struct Input<'a>(&'a [u8]);

impl Input<'_> {
    fn byte(&mut self) -> u8 {
        self.0.split_off_first().map_or(0, |&byte| byte)
    }

    fn bytes(&mut self, len: usize) -> Vec<u8> {
        (0..len).map(|_| self.byte()).collect()
    }

    fn choose<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[usize::from(self.byte()) % choices.len()].clone()
    }
}

/// Long transfers are cut off, as they would only take time.
fn run(drive: &mut Drive, request: Request<'_>, now: Time) {
    let mut responses = match drive.submit(request, now) {
        Outcome::Ready(response) => vec![response],
        Outcome::Pending => Vec::new(),
    };
    responses.extend(std::iter::from_fn(|| drive.take_finished()).map(|(_, response)| response));
    for mut response in responses {
        let mut buffer = [0; 8192];
        let mut step = |_| response.step(&mut &mut buffer[..], crate::disc::Wait::Yes);
        (0..2).find_map(&mut step).inspect(|completion| drive.complete(completion));
    }
}

fn exercise(drive: &mut Drive, input: &mut Input<'_>, mut now: Time) {
    let mut data_out = vec![0; 64 * 2448];
    for task in (0..64).map(TaskId) {
        let slot = SlotNumber(input.0.first().map_or(0, |byte| byte >> 6));
        match input.byte() % 32 {
            _ if input.0.is_empty() => return,
            0 => now = now + Duration::from_millis(u64::from(input.byte()).pow(3)),
            1 => drive.reset(input.choose(&Reset::ALL).1, now),
            2 => {
                let insert = Operation::Insert { slot: Some(slot), disc: MIXED_MODE.clone() };
                let others =
                    [Operation::OpenTray, Operation::CloseTray, Operation::Select(slot), insert];
                _ = drive.operate(&input.choose(&others), now);
            }
            5 => _ = drive.press(input.choose(&Button::ALL).1, now),
            6 if drive.is_streaming() => {
                let len = input.byte().into();
                let (mut bus, mut steps) = (&input.bytes(len)[..], 0..8);
                while let Some(request) = steps.next().and_then(|_| drive.next_stream_io()) {
                    drive.complete_stream_io(request.run(&mut bus, &mut std::io::sink()));
                }
            }
            3 => _ = drive.abort(TaskId(input.byte().into())),
            4 => {
                let effects = [
                    Effect::Scratch(Depth::Correctable),
                    Effect::WriteError,
                    Effect::Underrun,
                    Effect::Removal,
                    Effect::Hang,
                    Effect::PredictedFailure,
                ];
                let (mut rule, first) =
                    (Rule::new(input.choose(&effects)), i32::from(input.byte()) * 4);
                rule.sectors = Some(first..=first + 3);
                _ = drive.add_fault(rule, now);
            }
            _ => {
                let mut cdb = vec![input.byte()];
                cdb.extend(input.bytes(usize::from(crate::scsi::Cdb::len_for(cdb[0])) - 2));
                cdb.resize(crate::scsi::Cdb::MAX_LEN, 0);
                if describe(&cdb)
                    .is_some_and(|command| command.takes_data() && !command.writes_sectors())
                {
                    let len = input.byte().into();
                    data_out[..len].copy_from_slice(&input.bytes(len));
                }
                run(drive, Request::new(task, &cdb).with_data_out(&data_out), now);
            }
        }
    }
}

/// A changer with one disc that can be recorded, which has to open again afterwards.
pub fn commands(input: &[u8]) {
    let (input, mut file) = (&mut Input(input), NamedTempFile::new().unwrap());
    image::write_blank(input.choose(&MediumKind::RECORDABLE).1, &mut file).unwrap();
    let blank = OpenOptions::new().allow_recording().open(file.path()).unwrap().disc;
    let mut config = DriveConfig::of(input.choose(&ModelName::ALL).1);
    config.timing = input.choose(&[Timing::default(), Timing::default(), Timing::MECHANICAL]);
    let mut discs = vec![Some(blank), Some(MIXED_MODE.clone()), None];
    discs.rotate_left(usize::from(input.byte() % 2));
    let mut drive = Drive::changer(config, ChangerConfig::default(), discs).unwrap();
    let now = Time::ZERO + Duration::from_secs(10);
    (0..2).for_each(|_| run(&mut drive, Request::new(TaskId(0), &[0; 6]), now));
    exercise(&mut drive, input, now);

    let later = Time::ZERO + Duration::MAX;
    let reopen = |name: &str| Ok(drive.discs().find(|disc| disc.name() == name).cloned());
    Drive::restore(&drive.save(), later, reopen).unwrap();
    drop(drive);
    image::open(file.path()).unwrap();
}

fn read_through(disc: &Disc) {
    _ = Volume::read(disc).map(|volume| boot_entries(disc, &volume));
    let mut drive = Drive::new(DriveConfig::default(), Some(disc.clone()));
    let mut send = |cdb: &[u8]| run(&mut drive, Request::new(TaskId(0), cdb), Time::ZERO);
    (0..7).for_each(|format| send(&[0x43, 2, format % 6, 0, 0, 0, 0, 0x10, 0, 0]));
    send(&[0x51, 0, 0, 0, 0, 0, 0, 1, 0, 0]);
    for (_, track) in disc.tracks().take(8) {
        send(&[0x52, 1, 0, 0, 0, track.number.0, 0, 1, 0, 0]);
        for lba in [track.pregap_start(), track.start, track.end() - 1] {
            send(&[&[0xbe, 0][..], &lba.to_be_bytes(), &[0, 0, 2, 0xf8, 1, 0]].concat());
            send(&[&[0x28, 0][..], &lba.to_be_bytes(), &[0, 0, 2, 0]].concat());
        }
    }
}

/// Opens the file, and reads the edges of its tracks.
pub fn image(path: &Path) {
    open_and_read(path, &OpenOptions::new());
}

/// As a packed image, and as the list of checksums for another.
pub fn download(input: &[u8]) {
    let folder = TempDir::new().unwrap();
    let path = |name: &str| folder.path().join(name);
    std::fs::write(path("input"), input).unwrap();
    std::fs::write(path("a.iso"), [0; crate::disc::BLOCK_LEN]).unwrap();
    let store = UnpackedFiles::new(Some(path("cache")), MIN_LIMIT);
    let options = OpenOptions::new().unpacking_to(Arc::new(store));
    open_and_read(&path("input"), &options);
    open_and_read(&path("a.iso#checksums=input"), &options);
}

fn open_and_read(path: &Path, options: &OpenOptions) {
    // A panic in a decoder crate is caught, as in the program.
    static HOOK: LazyLock<()> = LazyLock::new(crate::cli::process::abort_on_panic);
    LazyLock::force(&HOOK);
    options.open_all(path).iter().flatten().for_each(|image| read_through(&image.disc));
}

/// Cuts the input where its first two bytes say. The halves are opened as numbered parts, and as a
/// CHD's parent and child.
pub fn two_files(input: &[u8]) {
    let Some((cut, rest)) = input.split_first_chunk() else { return };
    let (first, second) = rest.split_at(rest.len().min(u16::from_le_bytes(*cut).into()));
    let folder = TempDir::new().unwrap();
    for (name, bytes) in [("a.001", first), ("a.002", second), ("a.chd", first), ("b.chd", second)]
    {
        std::fs::write(folder.path().join(name), bytes).unwrap();
    }
    ["a.001", "b.chd"].into_iter().for_each(|name| image(&folder.path().join(name)));
}

/// If the file opens, it has to do so again after the commands in `input`.
pub fn recorded(path: &Path, input: &[u8]) {
    let Ok(opened) = OpenOptions::new().allow_recording().open(path) else { return };
    read_through(&opened.disc);
    exercise(
        &mut Drive::new(DriveConfig::default(), Some(opened.disc)),
        &mut Input(input),
        Time::ZERO,
    );
    image::open(path).unwrap();
}

/// As a file, and as changes to the values in the state of a drive that has been used.
pub fn state(input: &[u8]) {
    _ = Document::read(input);
    let (input, discs) = (&mut Input(input), vec![Some(MIXED_MODE.clone()); 2]);
    let mut drive =
        Drive::changer(DriveConfig::default(), ChangerConfig::default(), discs).unwrap();
    for cdb in [[0; 10], [0x45, 0, 0, 0, 2, 0, 0, 1, 0, 0]] {
        run(&mut drive, Request::new(TaskId(0), &cdb), Time::ZERO);
    }
    let len = input.byte().into();
    exercise(&mut drive, &mut Input(&input.bytes(len)), Time::ZERO);
    let mut saved = drive.save();
    for _ in 0..input.byte() % 4 {
        let number = i64::from_le_bytes(input.bytes(8).try_into().unwrap());
        let new = input.choose(&[
            Value::Null,
            true.into(),
            number.into(),
            (number as u64).into(),
            Value::Array(Vec::new()),
        ]);
        *some_part(&mut saved.state, input) = new;
    }
    let now = Time::ZERO + Duration::from_secs(1 << 20);
    if let Ok(mut drive) = Drive::restore(&saved, now, |_| Ok(Some(MIXED_MODE.clone()))) {
        exercise(&mut drive, input, now);
        drive.status();
    }
}

fn some_part<'a>(value: &'a mut Value, input: &mut Input<'_>) -> &'a mut Value {
    let index = usize::from(input.byte());
    let len = value.as_object().map(|own| own.len()).or(value.as_array().map(Vec::len));
    match (len.filter(|&len| index < len), value) {
        (Some(_), Value::Object(members)) => {
            some_part(members.values_mut().nth(index).unwrap(), input)
        }
        (Some(_), Value::Array(items)) => some_part(&mut items[index], input),
        (_, value) => value,
    }
}

fn bus() -> Arc<Bus> {
    let bus = Bus::new(Clock::manual());
    let disc = Disc::from_user_data(vec![0; 1 << 14]).ok();
    bus.plug(AttachedDrive {
        id: "cd0".into(),
        target: 0,
        drive: Drive::new(DriveConfig::default(), disc),
    })
    .unwrap();
    bus
}

/// The input is the guest's memory.
pub fn chains(input: &[u8]) {
    crate::virtio::fuzz(bus(), input);
}

/// The input is what a client sends.
pub fn qmp(input: &[u8]) {
    crate::control::fuzz(bus(), input);
}

fn untagged_target<B: Buffers>() -> UntaggedTarget<B> {
    UntaggedTarget::new(bus(), Box::new(|| {}))
}

/// The input is what a usbredir peer sends.
pub fn usb(input: &[u8]) {
    let speed = if input.len().is_multiple_of(2) { Speed::High } else { Speed::Super };
    crate::channel::fuzz(&mut Redirection::new(untagged_target(), speed), input);
}

/// The input is the start of the guest's memory, and then what a vfio-user client sends.
pub fn sata(input: &[u8]) {
    crate::sata::fuzz(untagged_target(), input);
}
