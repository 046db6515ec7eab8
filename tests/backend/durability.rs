//! Random work on every medium through the real backend, while its storage fails or stalls.

use std::collections::BTreeMap;
use std::process::Stdio;

use proptest::prelude::*;
use rustix::process::Signal;

use crate::recorder::*;
use crate::support::backend::Process;
use crate::support::cdb::*;
use crate::support::fixtures::pattern;
use crate::support::seeded::cases;
use crate::support::storage::Counter;
use crate::support::vmm::*;
use crate::support::wait_until;

const FAULTS: [Counter; 3] = [Counter::FailSync, Counter::FailWrite, Counter::StallSync];
const MEDIA: [&str; 6] = ["cd-r", "cd-rw", "dvd-r", "dvd+r", "dvd+rw", "dvd-ram"];

#[derive(Clone, Copy, Debug)]
enum Step {
    Write {
        place: u32,
        count: u32,
        is_forced: bool,
        meanwhile: Meanwhile,
    },
    Sync(Meanwhile),
    CloseTrack,
    GuestEject(Meanwhile),
    GuestReset,
    /// A command that flushes, and one that brings the disc back.
    Control(&'static str, &'static str),
    Restart(Signal),
}

/// What happens while a command is under way.
#[derive(Clone, Copy, Debug)]
enum Meanwhile {
    Nothing,
    Pause,
    Reconnect,
    Abort,
}

fn steps() -> impl Strategy<Value = Vec<(Step, Option<(Counter, u32)>)>> {
    use prop::sample::select;

    let meanwhile =
        select(&[Meanwhile::Nothing, Meanwhile::Pause, Meanwhile::Reconnect, Meanwhile::Abort][..]);
    let write = (0..100_u32, 1..40_u32, prop::bool::weighted(0.2), meanwhile.clone()).prop_map(
        |(place, count, is_forced, meanwhile)| Step::Write { place, count, is_forced, meanwhile },
    );
    let controls = select(
        &[
            Step::Control("save snapshot", "status"),
            Step::Control("open", "close"),
            Step::Control("eject", "insert a.disc"),
            Step::Control("insert b.iso", "insert a.disc"),
            Step::Control("select 1", "select 0"),
            Step::Control("reset", "status"),
        ][..],
    );
    let step = prop_oneof![
        12 => write,
        2 => meanwhile.clone().prop_map(Step::Sync),
        1 => Just(Step::CloseTrack),
        1 => meanwhile.prop_map(Step::GuestEject),
        1 => Just(Step::GuestReset),
        5 => controls,
        2 => select(&[Signal::KILL, Signal::TERM][..]).prop_map(Step::Restart),
    ];
    let fault = (select(&FAULTS[..]), 1..3_u32);
    prop::collection::vec((step, prop::option::weighted(0.4, fault)), 30)
}

/// What may be found in a sector. Each write of a sector has its own number, and 0 is for zeros.
#[derive(Default)]
struct Sector {
    allowed: Vec<u32>,
    /// The guest has had GOOD for this write, and no error since.
    acknowledged: Option<u32>,
    /// It has to be readable from now on.
    is_durable: bool,
}

struct Model {
    it: Recorder,
    media: &'static str,
    sectors: BTreeMap<u32, Sector>,
    writes: u32,
    /// A control command or the program's end has lost writes, and the guest has yet to be told.
    owes_error: bool,
    /// A write error needs a cause.
    may_fail: bool,
    /// After a write error the disc may take no more until it has been reloaded.
    needs_reload: bool,
    /// The last track was interrupted, and takes no write.
    is_damaged: bool,
}

impl Model {
    fn new(media: &'static str) -> Self {
        let mut it = Recorder::new(media, "--state kept");
        if media == "dvd+rw" {
            it.vmm.scsi(&hex("04 00*5"), 0).good();
        }
        Self {
            it,
            media,
            sectors: BTreeMap::new(),
            writes: 0,
            owes_error: false,
            may_fail: false,
            needs_reload: false,
            is_damaged: false,
        }
    }

    fn flushed(&mut self) {
        for sector in self.sectors.values_mut() {
            if let Some(number) = sector.acknowledged.take() {
                (sector.allowed, sector.is_durable) = (vec![number], true);
            }
        }
    }

    /// A lost sector may later be covered by padding.
    fn lost(&mut self) {
        for sector in self.sectors.values_mut().filter(|sector| sector.acknowledged.is_some()) {
            sector.acknowledged = None;
            sector.allowed.extend((!sector.is_durable).then_some(0));
        }
    }

    /// Takes note of an answer, and says whether it is GOOD.
    fn judge(&mut self, answer: &Answer) -> bool {
        assert_eq!(answer.response, OK, "the guest would send it again");
        if answer.status == 0 {
            assert!(!self.owes_error, "a success came before the write error");
        } else if answer.sense_code() == WRITE_ERROR {
            assert!(self.may_fail || self.it.storage.get(Counter::Failures) > 0);
            (self.owes_error, self.needs_reload) = (false, true);
            self.lost();
        } else if answer.sense_code() == (5, 0x21, 2) {
            assert!(self.is_damaged, "a write was made twice");
        }
        answer.status == 0
    }

    fn become_ready(&mut self) {
        let is_ready = |_| {
            let answer = self.it.vmm.scsi(TEST_UNIT_READY, 0);
            self.judge(&answer)
        };
        assert!((0..6).any(is_ready));
    }

    /// Waits until `is_done`, and shows that cd1 answers while a sync stalls.
    fn ride_out_stall(&mut self, mut is_done: impl FnMut(&mut Vmm) -> bool) {
        wait_until("it ends", || {
            if self.it.storage.get(Counter::IsStalled) == 1 {
                self.it.check_other_drive();
                self.it.storage.release();
            }
            is_done(&mut self.it.vmm)
        });
    }

    fn command(&mut self, command: Scsi, meanwhile: Meanwhile) -> bool {
        let sent = self.it.vmm.send(command.tagged(1));
        self.it.check_other_drive();
        let Recorder { storage, vmm, backend, .. } = &mut self.it;
        match meanwhile {
            Meanwhile::Nothing => {}
            Meanwhile::Abort => {
                let abort = task_management(vmm, ABORT_TASK, 1);
                self.ride_out_stall(|vmm| vmm.is_used(&abort));
                self.it.vmm.collect(abort);
            }
            Meanwhile::Pause | Meanwhile::Reconnect => std::thread::scope(|scope| {
                let stopping = scope.spawn(|| match meanwhile {
                    Meanwhile::Reconnect => vmm.hang_up_and_reconnect(&backend.socket),
                    _ => {
                        vmm.pause();
                        vmm.resume(Resume::AtUsedIndex);
                    }
                });
                wait_until("the queues run again", || {
                    std::thread::sleep(std::time::Duration::from_millis(2));
                    if storage.get(Counter::IsStalled) == 1 {
                        storage.release();
                    }
                    stopping.is_finished()
                });
            }),
        }
        self.ride_out_stall(|vmm| vmm.is_used(&sent));
        let answer = self.it.vmm.answer(sent);
        self.judge(&answer)
    }

    fn control(&mut self, words: &str) -> bool {
        let failures = self.it.storage.get(Counter::Failures);
        let mut ctl =
            Process::spawn(self.it.ctl(words).stdout(Stdio::null()).stderr(Stdio::null()));
        self.ride_out_stall(|_| !ctl.is_running());
        let is_good = ctl.wait().success();
        assert!(is_good || self.it.storage.get(Counter::Failures) > failures, "{words}");
        self.owes_error |= !is_good;
        is_good
    }

    /// The number of the last track, and its next writable address.
    fn last_track(&mut self) -> (u8, u32) {
        let track = self.it.vmm.scsi(&hex("52 01 00 00 00 ff 00 00 1c 00"), 28).good();
        self.is_damaged = track[5] & 0x20 != 0;
        (track[2], u32::from_be_bytes(track[12..16].try_into().unwrap()))
    }

    fn write(&mut self, place: u32, count: u32, is_forced: bool, meanwhile: Meanwhile) {
        if self.media == "dvd-r" {
            // Write type 0 in page 05h is incremental recording. A reset puts the default back.
            let mut list = self.it.vmm.scsi(&hex("5a 08 05 00*5 ff 00"), 255).good();
            list[..8].fill(0);
            (list[8], list[10]) = (list[8] & 0x3f, list[10] & 0xf0);
            let cdb = [&hex("55 10 00*6")[..], &[list.len() as u8, 0]].concat();
            self.it.vmm.run(Scsi { data_out: list, ..Scsi::new(&cdb, 0) }).good();
        }
        let first =
            if matches!(self.media, "dvd+rw" | "dvd-ram") { place } else { self.last_track().1 };
        let numbers = self.writes + 1..self.writes + 1 + count;
        self.writes += count;
        let command = Scsi { data_out: pattern(numbers.clone()), ..write(first..first + count) };
        let is_good = self.command(if is_forced { forced(command) } else { command }, meanwhile);
        for (lba, number) in (first..).zip(numbers) {
            let sector = self.sectors.entry(lba).or_default();
            sector.allowed.push(number);
            match is_good {
                true => sector.acknowledged = Some(number),
                false => sector.allowed.extend((!sector.is_durable).then_some(0)),
            }
        }
        if is_good && is_forced {
            self.flushed();
        }
    }

    fn take(&mut self, step: Step) {
        let is_flushed = match step {
            Step::Write { place, count, is_forced, meanwhile } => {
                return self.write(place, count, is_forced, meanwhile);
            }
            Step::Sync(meanwhile) => self.command(Scsi::new(SYNCHRONIZE_CACHE, 0), meanwhile),
            Step::CloseTrack => {
                let track = self.last_track().0;
                self.command(Scsi::new(&close(1, track), 0), Meanwhile::Nothing)
            }
            Step::GuestEject(meanwhile) => self.command(Scsi::new(EJECT, 0), meanwhile),
            Step::GuestReset => {
                let reset = task_management(&mut self.it.vmm, LOGICAL_UNIT_RESET, 0);
                self.ride_out_stall(|vmm| vmm.is_used(&reset));
                self.it.vmm.collect(reset);
                false
            }
            Step::Control(words, _) => self.control(words),
            Step::Restart(signal) => {
                self.it.storage.set(Counter::StallSync, 0);
                self.it.backend.process.signal(signal);
                let status = self.it.backend.process.wait();
                self.owes_error |= status.code() == Some(1);
                self.may_fail |= signal == Signal::KILL;
                status.success()
            }
        };
        if is_flushed {
            self.flushed();
        }
    }

    /// Brings the disc back, on storage that works.
    fn recover(&mut self, step: Step) {
        FAULTS.iter().for_each(|&fault| self.it.storage.set(fault, 0));
        match step {
            Step::GuestEject(_) => assert!(self.control("close")),
            Step::Control(_, words) => assert!(self.control(words)),
            Step::Restart(_) => {
                self.it.backend.start_again();
                self.it.vmm.reconnect(&self.it.backend.socket, Resume::AtUsedIndex);
            }
            _ => {}
        }
        self.become_ready();
        if std::mem::take(&mut self.needs_reload) {
            assert!(self.control("open") && self.control("close"));
            self.become_ready();
        }
        // The state file has to have caught up, as the next step may be a kill.
        self.it.backend.status();
    }

    fn check(&mut self) {
        let lbas: Vec<u32> = self.sectors.keys().copied().collect();
        let mut answers = Vec::new();
        for batch in lbas.chunks(32) {
            let sent = batch.iter().map(|&lba| self.it.vmm.send(Scsi::new(&read_10(lba, 1), 2048)));
            answers
                .extend(sent.collect::<Vec<_>>().into_iter().map(|sent| self.it.vmm.answer(sent)));
        }
        for ((&lba, sector), answer) in self.sectors.iter().zip(answers) {
            let holds = |&number: &u32| match number {
                0 => answer.data == [0; 2048],
                _ => answer.data == pattern(number..number + 1),
            };
            match (answer.status == 0, sector.acknowledged) {
                (true, Some(number)) => {
                    assert!(holds(&number), "sector {lba} lacks its last write")
                }
                (true, None) => {
                    assert!(sector.allowed.iter().any(holds), "sector {lba} has other data")
                }
                (false, _) => assert!(
                    !sector.is_durable && sector.acknowledged.is_none(),
                    "sector {lba} is lost: {answer:?}"
                ),
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 0, ..cases(6) })]

    #[test]
    fn no_acknowledged_write_is_lost_in_silence(steps in steps()) {
        for media in MEDIA {
            let mut model = Model::new(media);
            for &(step, fault) in steps.iter().chain(&[(Step::Restart(Signal::KILL), None)]) {
                println!("{media}: {step:?} {fault:?}");
                fault.into_iter().for_each(|(counter, nth)| model.it.storage.set(counter, nth));
                model.take(step);
                model.recover(step);
                if fault.is_some() || !matches!(step, Step::Write { .. }) {
                    model.check();
                }
            }
            assert!(model.sectors.values().any(|sector| sector.is_durable), "nothing was burnt");
        }
    }
}
