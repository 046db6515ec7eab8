//! The table in docs/restarts.md: what a pause, an abort, a reset and a disconnect do to each kind
//! of command.

use std::thread;
use std::time::Duration;

use crate::recorder::*;
use crate::support::backend::Backend;
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, pattern, stdout_of};
use crate::support::storage::Counter;
use crate::support::vmm::*;
use crate::support::{album, wait_until};

const TAG: u64 = 7;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Interruption {
    Pause,
    Disconnect,
    Abort,
    Reset,
}
use Interruption::*;

const ALL: [Interruption; 4] = [Pause, Disconnect, Abort, Reset];

/// Interrupts the command that has been sent, and gives its answer.
fn interrupt(vmm: &mut Vmm, backend: &Backend, sent: Sent, how: Interruption) -> Answer {
    match how {
        Pause => {
            let base = vmm.stop_queue(REQUEST);
            assert!(vmm.is_used(&sent));
            vmm.start_queue(REQUEST, base);
            vmm.send_call(REQUEST);
        }
        Disconnect => vmm.hang_up_and_reconnect(&backend.socket),
        Abort | Reset => {
            let function = if how == Abort { ABORT_TASK } else { LOGICAL_UNIT_RESET };
            assert_eq!(vmm.manage(function, lun(0, 0), TAG), OK);
            assert!(vmm.is_used(&sent));
        }
    }
    vmm.answer(sent)
}

fn send_and_see_it_wait(vmm: &mut Vmm, command: Scsi) -> Sent {
    let sent = vmm.send(command.tagged(TAG));
    vmm.scsi(INQUIRY, 36).good();
    assert!(!vmm.is_used(&sent));
    sent
}

/// Reads with the clock moving.
fn read_back(it: &mut Recorder, sectors: u16) -> Vec<u8> {
    stdout_of(&mut it.ctl("clock advance 60"));
    it.past_attentions(Scsi::new(TEST_UNIT_READY, 0)).good();
    let sent = send_and_see_it_wait(
        &mut it.vmm,
        Scsi::new(&read_10(0, sectors), usize::from(sectors) * 2048),
    );
    stdout_of(&mut it.ctl("clock advance 60"));
    it.vmm.answer(sent).good()
}

#[test]
fn a_write_that_waits_for_the_laser_ends_with_its_own_status() {
    for (media, how) in ["cd-r", "dvd+r"].into_iter().flat_map(|media| ALL.map(|how| (media, how)))
    {
        let mut it = Recorder::timed(media);
        let sent = send_and_see_it_wait(&mut it.vmm, write(0..2048));
        interrupt(&mut it.vmm, &it.backend, sent, how).good();
        assert!(read_back(&mut it, 2048) == pattern(0..2048), "{media} {how:?}");
    }
    let mut it = Recorder::timed("dvd+r");
    let sent = send_and_see_it_wait(&mut it.vmm, write(0..64));
    stdout_of(&mut it.ctl("reset"));
    it.vmm.answer(sent).good();
}

#[test]
fn a_command_that_waits_for_storage_ends_with_its_own_status_however_long_that_takes() {
    // Longer than a read is given.
    const STALL: Duration = Duration::from_millis(2500);

    let try_one = |command: Scsi, how: Interruption| {
        let mut it = Recorder::new("dvd+r", "");
        it.vmm.run(write(0..16)).good();
        it.storage.set(Counter::StallSync, 1);
        let sent = it.vmm.send(command.tagged(TAG));
        it.storage.wait_for_stall();
        thread::scope(|scope| {
            scope.spawn(|| {
                thread::sleep(STALL);
                it.storage.release();
            });
            interrupt(&mut it.vmm, &it.backend, sent, how).good();
        });
    };
    thread::scope(|scope| {
        for command in [forced(write(16..32)), Scsi::new(EJECT, 0)] {
            for how in ALL {
                let command = command.clone();
                scope.spawn(move || try_one(command, how));
            }
        }
    });
}

#[test]
fn task_management_and_a_stopping_queue_hold_up_no_other_drive() {
    for function in [ABORT_TASK, LOGICAL_UNIT_RESET] {
        let mut it = Recorder::new("dvd+r", "");
        it.vmm.run(write(0..16)).good();
        it.storage.set(Counter::StallSync, 1);
        let sent = (function == ABORT_TASK).then(|| it.vmm.send(forced(write(16..32)).tagged(TAG)));
        let management = task_management(&mut it.vmm, function, TAG);
        it.storage.wait_for_stall();
        (0..10).for_each(|_| it.check_other_drive());
        assert!(!it.vmm.is_used(&management));
        it.storage.release();
        assert_eq!(it.vmm.collect(management).0, [OK]);
        sent.into_iter().for_each(|sent| drop(it.vmm.answer(sent).good()));
    }

    let mut it = Recorder::new("dvd+r", "");
    it.vmm.boot(&[CONTROL, EVENT, REQUEST, REQUEST + 1], 0);
    it.storage.set(Counter::StallSync, 1);
    let sent = it.vmm.send(Scsi { queue: REQUEST + 1, ..forced(write(0..16)) });
    it.storage.wait_for_stall();
    let frontend = it.vmm.frontend.clone();
    let stopping =
        thread::spawn(move || vhost::VhostBackend::get_vring_base(&frontend, REQUEST + 1));
    (0..200).for_each(|_| it.check_other_drive());
    assert!(!stopping.is_finished());
    it.storage.release();
    stopping.join().unwrap().unwrap();
    it.vmm.answer(sent).good();
}

#[test]
fn a_pause_ends_a_wait_for_the_mechanism_and_task_management_ends_the_command() {
    for (how, response) in [(Pause, OK), (Disconnect, OK), (Abort, ABORTED), (Reset, RESET)] {
        let mut it = Recorder::timed("dvd-ram");
        let sent = send_and_see_it_wait(&mut it.vmm, Scsi::new(&read_10(5000, 64), 64 * 2048));
        let answer = interrupt(&mut it.vmm, &it.backend, sent, how);
        assert_eq!((answer.response, answer.status), (response, 0));
        assert!(response != OK || answer.data == [0; 64 * 2048]);

        let mut it = Recorder::timed("dvd-ram");
        let sent = send_and_see_it_wait(&mut it.vmm, Scsi::new(EJECT, 0));
        assert_eq!(interrupt(&mut it.vmm, &it.backend, sent, how).response, response);
        assert_eq!(
            it.backend.status()["tray-open"],
            how != Reset,
            "a changer's reset loads slot 0"
        );
    }
}

#[test]
fn a_play_goes_on_over_a_pause_and_task_management_stops_it() {
    let scratch = Scratch::new();
    let album = album::album(&scratch);
    for (how, response) in [(Pause, OK), (Disconnect, OK), (Abort, ABORTED), (Reset, RESET)] {
        let backend = Backend::serve([album.as_os_str(), "--clock=manual".as_ref()]);
        let vmm = &mut Vmm::ready(&backend.socket, 1);
        // Page 0Eh with Immed off.
        let page = hex("00*8 0e 0e 00*6 01 ff 02 ff 00*4");
        vmm.run(Scsi { data_out: page, ..Scsi::new(&hex("55 10 00*6 18 00"), 0) }).good();
        let sent = send_and_see_it_wait(vmm, Scsi::new(&play(0, 300), 0));
        assert_eq!(interrupt(vmm, &backend, sent, how).response, response);
        assert_eq!(backend.status()["audio"]["state"] == "playing", response == OK);
    }
}

#[test]
fn only_a_command_that_has_done_nothing_and_cannot_end_gets_busy() {
    for (how, response) in [(Pause, BUSY), (Disconnect, BUSY), (Abort, ABORTED), (Reset, RESET)] {
        let mut it = Recorder::new("dvd+r", "--clock manual");
        let sent = send_and_see_it_wait(&mut it.vmm, Scsi::new(WAIT_FOR_MEDIA, 8));
        assert_eq!(interrupt(&mut it.vmm, &it.backend, sent, how).response, response);

        it.past_attentions(Scsi::new(TEST_UNIT_READY, 0)).good();
        stdout_of(&mut it.ctl("fault add --opcode write --hang --count 1"));
        let sent = send_and_see_it_wait(&mut it.vmm, write(0..16));
        assert_eq!(interrupt(&mut it.vmm, &it.backend, sent, how).response, response);
        it.past_attentions(write(0..16)).good();

        // A delay can be cut short.
        stdout_of(&mut it.ctl("fault add --opcode write --delay 100 --count 1"));
        let sent = send_and_see_it_wait(&mut it.vmm, write(16..32));
        let expected = if response == BUSY { OK } else { response };
        assert_eq!(interrupt(&mut it.vmm, &it.backend, sent, how).response, expected);
        it.past_attentions(write(if expected == OK { 32..48 } else { 16..32 })).good();
    }
}

#[test]
fn a_full_task_set_refuses_a_write_before_it_has_done_anything() {
    let mut it = Recorder::timed("dvd+r");
    it.vmm.boot(&[CONTROL, EVENT, REQUEST, REQUEST + 1, REQUEST + 2, REQUEST + 3, REQUEST + 4], 0);
    let waiting =
        |index: usize| Scsi { queue: REQUEST + index % 5, ..Scsi::new(WAIT_FOR_MEDIA, 8) };
    for command in (0..256).map(waiting) {
        let chain = it.vmm.chain_for(&command);
        it.vmm.send_indirect(command.queue, &chain);
    }
    (0..5).for_each(|index| {
        drop(it.vmm.run(Scsi { queue: REQUEST + index, ..Scsi::new(INQUIRY, 36) }))
    });
    assert_eq!(it.vmm.run(write(0..16)).status, 0x28);
    it.vmm.manage(ABORT_TASK_SET, lun(0, 0), 0);
    let sent = send_and_see_it_wait(&mut it.vmm, write(0..16));
    stdout_of(&mut it.ctl("clock advance 60"));
    it.vmm.answer(sent).good();
}

#[test]
fn the_programs_end_answers_a_write_so_that_the_next_backend_does_not_repeat_it() {
    let mut it = Recorder::new("dvd+r", "--timing --clock manual --state kept");
    stdout_of(&mut it.ctl("clock advance 60"));
    it.past_attentions(Scsi::new(TEST_UNIT_READY, 0)).good();
    it.vmm.scsi(POLL_MEDIA, 8);
    let waiting = it.vmm.send(Scsi::new(WAIT_FOR_MEDIA, 8));
    let sent = send_and_see_it_wait(&mut it.vmm, write(0..64));
    it.backend.restart(rustix::process::Signal::TERM);
    assert!(!it.vmm.is_used(&waiting));
    it.vmm.reconnect(&it.backend.socket, Resume::AtUsedIndex);
    it.vmm.answer(sent).good();
    assert!(read_back(&mut it, 64) == pattern(0..64));
    stdout_of(&mut it.ctl("open"));
    wait_until("the event comes", || it.vmm.is_used(&waiting));
}

#[test]
fn a_read_behind_a_write_that_is_not_stored_yet_gets_its_data() {
    let mut it = Recorder::new("dvd+r", "");
    it.storage.set(Counter::StallSync, 1);
    let first = it.vmm.send(forced(write(0..16)));
    it.storage.wait_for_stall();
    let [second, read] =
        [write(16..32), Scsi::new(&read_10(16, 16), 16 * 2048)].map(|c| it.vmm.send(c));
    it.check_other_drive();
    it.storage.release();
    assert!(it.vmm.answer(read).good() == pattern(16..32));
    [first, second].into_iter().for_each(|sent| drop(it.vmm.answer(sent).good()));
}
