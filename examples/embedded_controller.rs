//! A VMM embeds the drive behind a controller of its own, with no vhost-user in between.
//!
//! The controller is a toy: the guest hands it a CDB and a list of pages. It shows what a real one
//! needs: the data phase, scattered memory, I/O outside the drive's lock, events, played audio and a
//! snapshot. Run it with `cargo run --example embedded_controller --no-default-features`.

use std::error::Error;
use std::io;
use std::sync::Mutex;
use std::time::Duration;

use vhost_cdrom::disc::{Buffer, CdBuilder, Disc, MediumKind, Storage, Wait};
use vhost_cdrom::drive::{
    Completion, Direction, Drive, DriveConfig, DriveEvent, Operation, Outcome, PlayEnd, PlayState,
    Request, Response, TaskId, Time, describe,
};
use vhost_cdrom::scsi::Status;

const PAGE_LEN: usize = 1024;

/// The VMM's own block layer. Here each sector is filled with its address.
struct Volume;

impl Storage for Volume {
    fn size(&self) -> u64 {
        100 * 2048
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        buffer.iter_mut().zip(offset..).for_each(|(byte, at)| *byte = (at / 2048) as u8);
        Ok(buffer.len())
    }
}

/// Pages of guest memory, in the order of the guest's list.
struct Pages<'a> {
    ram: &'a mut [u8],
    list: &'a [usize],
}

impl Buffer for Pages<'_> {
    fn len(&self) -> usize {
        self.list.len() * PAGE_LEN
    }

    fn write(&mut self, mut at: usize, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let (piece, rest) = bytes.split_at(bytes.len().min(PAGE_LEN - at % PAGE_LEN));
            let address = self.list[at / PAGE_LEN] * PAGE_LEN + at % PAGE_LEN;
            self.ram[address..][..piece.len()].copy_from_slice(piece);
            (at, bytes) = (at + piece.len(), rest);
        }
    }
}

struct Controller {
    /// The VMM's monitor thread would share it, to change discs.
    drive: Mutex<Drive>,
    ram: Vec<u8>,
    now: Time,
    speaker: Vec<u8>,
}

impl Controller {
    fn new(mut drive: Drive) -> Self {
        drive.defer_flushes();
        Self {
            drive: drive.into(),
            ram: vec![0; 64 * PAGE_LEN],
            now: Time::ZERO,
            speaker: Vec::new(),
        }
    }

    /// Holds the drive for one call, and then does what the drive has left to its owner.
    fn with_drive<R>(&mut self, call: impl FnOnce(&mut Drive, Time) -> R) -> io::Result<R> {
        let mut drive = self.drive.lock().expect("no call to the drive panics");
        let result = call(&mut drive, self.now);
        let (flushes, events) =
            (drive.take_flushes(), Vec::from_iter(std::iter::from_fn(|| drive.take_event())));
        drop(drive);
        // The drive tells its guest of a failure by itself.
        flushes.iter().filter_map(|flush| flush.run().err()).for_each(|error| eprintln!("{error}"));
        for (_, event) in events {
            match event {
                DriveEvent::Played(mut range) => {
                    while let Some(samples) = range.read_samples()? {
                        self.speaker.extend(samples);
                    }
                }
                DriveEvent::Inserted { name, .. } => println!("inserted {name}"),
                DriveEvent::PlayEnded { end, .. } => println!("play ended: {end:?}"),
                _ => {}
            }
        }
        Ok(result)
    }

    /// What the guest's doorbell does.
    fn execute(&mut self, lun: u8, cdb: &[u8], list: &[usize]) -> io::Result<Completion> {
        let mut data_out = Vec::new();
        if describe(cdb).is_some_and(|command| command.direction() == Direction::Out) {
            list.iter().for_each(|page| data_out.extend(&self.ram[page * PAGE_LEN..][..PAGE_LEN]));
        }
        let request = Request::new(TaskId(0), cdb).with_data_out(&data_out);
        let mut response =
            if lun == 0 { self.submit(request)? } else { Response::for_missing_lun(request) };

        // The drive is not held here. A real VMM would move the steps that wait to a worker.
        let (mut pages, mut wait) = (Pages { ram: &mut self.ram, list }, Wait::No);
        let completion = loop {
            match response.step(&mut pages, wait) {
                Some(completion) => break completion,
                None => wait = Wait::Yes,
            }
        };
        if lun == 0 {
            self.with_drive(|drive, _| drive.complete(&completion))?;
        }
        Ok(completion)
    }

    /// This controller has one command at a time, so it lets time pass until that has ended.
    fn submit(&mut self, request: Request<'_>) -> io::Result<Response> {
        if let Outcome::Ready(response) =
            self.with_drive(|drive, now| drive.submit(request, now))?
        {
            return Ok(response);
        }
        loop {
            let wake = self.with_drive(|drive, _| drive.next_wake())?;
            self.now = wake.ok_or_else(|| io::Error::other("the command would never end"))?;
            self.with_drive(Drive::advance)?;
            if let Some((_, response)) = self.with_drive(|drive, _| drive.take_finished())? {
                return Ok(response);
            }
        }
    }

    /// What a guest's driver does: it sends a command again after a unit attention.
    fn run(&mut self, cdb: &[u8], list: &[usize]) -> io::Result<()> {
        loop {
            match self.execute(0, cdb, list)? {
                Completion { status: Status::Good, .. } => return Ok(()),
                Completion { sense: Some(sense), .. } if sense.code().0 == 0x06 => {}
                failed => return Err(io::Error::other(format!("{cdb:02x?} failed: {failed:?}"))),
            }
        }
    }

    fn insert(&mut self, disc: &Disc) -> Result<(), Box<dyn Error>> {
        let insert = Operation::Insert { slot: None, disc: disc.clone() };
        Ok(self.with_drive(|drive, now| drive.operate(&insert, now))??)
    }

    fn page(&self, number: usize) -> &[u8] {
        &self.ram[number * PAGE_LEN..][..PAGE_LEN]
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let volume = Disc::from_storage(Volume)?.named("volume");
    let mut controller = Controller::new(Drive::new(DriveConfig::default(), Some(volume)));

    // READ (10) of sectors 7 and 8, into four scattered pages.
    controller.run(&[0x28, 0, 0, 0, 0, 7, 0, 0, 2, 0], &[9, 2, 30, 4])?;
    assert_eq!([9, 2, 30, 4].map(|page| controller.page(page)[0]), [7, 7, 8, 8]);
    // INQUIRY of another LUN finds no device.
    controller.execute(1, &[0x12, 0, 0, 0, 36, 0], &[0])?;
    assert_eq!(controller.page(0)[0], 0x7f);

    // WRITE (10), SYNCHRONIZE CACHE and READ (10) on a blank disc in memory.
    controller.insert(&Disc::blank(MediumKind::DvdRam)?.named("blank"))?;
    controller.run(&[0x2a, 0, 0, 0, 0, 0, 0, 0, 1, 0], &[30, 9])?;
    controller.run(&[0x35, 0, 0, 0, 0, 0, 0, 0, 0, 0], &[])?;
    controller.run(&[0x28, 0, 0, 0, 0, 0, 0, 0, 1, 0], &[40, 41])?;
    assert_eq!([40, 41].map(|page| controller.page(page)[0]), [8, 7]);

    // PLAY AUDIO (10) of four seconds, with a snapshot after the first.
    let samples: Vec<u8> = (0..300 * 2352).map(|at: u32| (at % 251) as u8).collect();
    let album = CdBuilder::new().audio_track(samples.clone()).build()?.named("album");
    controller.insert(&album)?;
    controller.run(&[0x45, 0, 0, 0, 0, 0, 0, 1, 44, 0], &[])?;
    controller.now = controller.now + Duration::from_secs(1);
    controller.with_drive(Drive::advance)?;
    // No command is pending here. Otherwise `Drive::finish_now` would come first.
    let snapshot = serde_json::to_string(&controller.with_drive(|drive, _| drive.save())?)?;

    let drive = Drive::restore(&serde_json::from_str(&snapshot)?, controller.now, |_| {
        Ok(Some(album.clone()))
    })?;
    let mut resumed = Controller::new(drive);
    resumed.now = controller.now + Duration::from_secs(3);
    resumed.with_drive(Drive::advance)?;
    assert_eq!(
        resumed.with_drive(|drive, _| drive.status().play)?,
        PlayState::Ended(PlayEnd::Completed)
    );
    assert!([controller.speaker, resumed.speaker].concat() == samples);
    println!("every sample was played once");
    Ok(())
}
