//! A backend with a recordable disc on faulty storage in cd0, and an ISO in cd1.

use std::process::Command;

use crate::support::backend::Backend;
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, pattern, stdout_of};
use crate::support::storage::Storage;
use crate::support::vmm::*;

pub const WRITE_ERROR: (u8, u8, u8) = (3, 0x0c, 0);

pub struct Recorder {
    pub scratch: Scratch,
    pub storage: Storage,
    pub backend: Backend,
    pub vmm: Vmm,
}

impl Recorder {
    pub fn new(media: &str, options: &str) -> Self {
        let scratch = Scratch::new();
        scratch.blank("a.disc", media);
        scratch.patterned("b.iso", 20);
        scratch.file("drives.toml", "[[drive]]\nslots = 2\nimages = ['a.disc', 'b.iso']");
        let storage = Storage::new(&scratch);
        let mut program = storage.program();
        program.current_dir(scratch.root());
        let words = format!("--config drives.toml b.iso {options}");
        let backend = Backend::serve_as(program, words.split_whitespace());
        let vmm = Vmm::ready(&backend.socket, 2);
        Self { scratch, storage, backend, vmm }
    }

    /// With a real drive's timing. The disc is up to speed, and time stands still.
    pub fn timed(media: &str) -> Self {
        let mut it = Self::new(media, "--timing --clock manual");
        it.pass_time();
        it.past_attentions(Scsi::new(TEST_UNIT_READY, 0)).good();
        it.vmm.scsi(POLL_MEDIA, 8).good();
        it
    }

    /// Lets all that has been sent come to its end.
    pub fn pass_time(&mut self) {
        self.vmm.scsi(INQUIRY, 36).good();
        stdout_of(&mut self.ctl("clock advance 60"));
    }

    pub fn ctl(&self, words: &str) -> Command {
        let mut command = self.backend.ctl(words);
        command.current_dir(self.scratch.root());
        command
    }

    /// The answer to the first try that does not just collect a unit attention.
    pub fn past_attentions(&mut self, command: Scsi) -> Answer {
        loop {
            let answer = self.vmm.run(command.clone());
            if answer.sense.get(2) != Some(&6) {
                return answer;
            }
        }
    }

    /// Returns once the backend has taken all that was sent before.
    pub fn check_other_drive(&mut self) {
        assert!(
            self.past_attentions(Scsi::new(&read_10(3, 1), 2048).to(1)).good() == pattern(3..4)
        );
    }
}

pub fn write(sectors: std::ops::Range<u32>) -> Scsi {
    Scsi {
        data_out: pattern(sectors.clone()),
        ..Scsi::new(&write_10(sectors.start as i32, sectors.len() as u16), 0)
    }
}

pub fn forced(mut write: Scsi) -> Scsi {
    write.cdb[1] |= 0x08;
    write
}

/// MODE SELECT with the software write protection of page 1Dh, which flushes (MMC-2 7.1.3).
pub fn protect() -> Scsi {
    Scsi {
        data_out: hex("00*8 1d 08 00 00 01 00 00 0a 02 58"),
        ..Scsi::new(&hex("55 10 00*6 12 00"), 0)
    }
}

pub fn task_management(vmm: &mut Vmm, function: u32, tag: u64) -> Sent {
    let request = [&[0; 4][..], &function.to_le_bytes(), &lun(0, 0), &tag.to_le_bytes()].concat();
    let chain = [vmm.readable(&request), vmm.writable(1)];
    vmm.send_chain(CONTROL, &chain)
}
