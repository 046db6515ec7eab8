//! The control queue (virtio 1.2, 5.6.6.2).

use crate::support::cdb::*;
use crate::support::vmm::*;
use crate::{attached, endless_read};

fn waiting() -> Scsi {
    Scsi::new(WAIT_FOR_MEDIA, 8)
}

#[test]
fn a_pending_command_ends_when_its_event_comes() {
    let (_backend, mut vmm) = attached(64);
    let pending = vmm.send(waiting());
    vmm.scsi(TEST_UNIT_READY, 0).good();
    assert!(!vmm.is_used(&pending));
    vmm.scsi(EJECT, 0).good();
    assert_eq!(vmm.answer(pending).good(), hex("00 06 04 7e 03 01 00 00"));
}

#[test]
fn abort_ends_the_named_task_before_it_answers() {
    let (_backend, mut vmm) = attached(64);
    for command in [waiting().to(1), endless_read()] {
        let [first, second] = [7, 8].map(|tag| vmm.send(command.clone().tagged(tag)));
        assert_eq!(vmm.manage(QUERY_TASK, lun(1, 0), 7), FUNCTION_SUCCEEDED);
        assert_eq!(vmm.manage(QUERY_TASK, lun(0, 0), 7), OK);

        assert_eq!(vmm.manage(ABORT_TASK, lun(1, 0), 7), OK);
        assert!(vmm.is_used(&first) && !vmm.is_used(&second));
        assert_eq!(vmm.answer(first).response, ABORTED);
        assert_eq!(vmm.manage(QUERY_TASK, lun(1, 0), 7), OK);
        assert_eq!(vmm.manage(ABORT_TASK, lun(1, 0), 7), OK);

        assert_eq!(vmm.manage(ABORT_TASK, lun(1, 0), 8), OK);
        assert_eq!(vmm.answer(second).response, ABORTED);
    }
}

#[test]
fn set_functions_and_resets_end_every_task_of_one_drive() {
    let (_backend, mut vmm) = attached(64);
    let bystander = vmm.send(waiting());
    for (function, response, attention) in [
        (ABORT_TASK_SET, ABORTED, None),
        (CLEAR_TASK_SET, ABORTED, None),
        (LOGICAL_UNIT_RESET, RESET, Some((6, 0x29, 3))),
        (NEXUS_RESET, RESET, Some((6, 0x29, 7))),
    ] {
        let sent = [waiting().to(1), endless_read(), endless_read()].map(|c| vmm.send(c));
        assert_eq!(vmm.manage(QUERY_TASK_SET, lun(1, 0), 0), FUNCTION_SUCCEEDED);
        assert_eq!(vmm.manage(function, lun(1, 0), 0), OK);
        for sent in sent {
            assert!(vmm.is_used(&sent));
            assert_eq!(vmm.answer(sent).response, response);
        }
        assert_eq!(vmm.manage(QUERY_TASK_SET, lun(1, 0), 0), OK);
        let answer = vmm.run(Scsi::new(TEST_UNIT_READY, 0).to(1));
        assert_eq!((answer.status != 0).then(|| answer.sense_code()), attention);
    }
    assert!(!vmm.is_used(&bystander));
}

#[test]
fn a_reset_unlocks_the_tray() {
    let (_backend, mut vmm) = attached(64);
    vmm.scsi(PREVENT, 0).good();
    assert_eq!(vmm.manage(LOGICAL_UNIT_RESET, [1, 0, 0, 0, 0, 0, 0, 0], 0), OK);
    vmm.scsi(TEST_UNIT_READY, 0).sense_code();
    vmm.scsi(EJECT, 0).good();
}

#[test]
fn bad_control_requests_get_their_own_answers() {
    let (_backend, mut vmm) = attached(64);
    assert_eq!(vmm.manage(ABORT_TASK, lun(9, 0), 0), BAD_TARGET);
    assert_eq!(vmm.manage(LOGICAL_UNIT_RESET, lun(0, 1), 0), INCORRECT_LUN);
    assert_eq!(vmm.manage(CLEAR_ACA, lun(0, 0), 0), FUNCTION_REJECTED);
    assert_eq!(vmm.manage(99, lun(0, 0), 0), FUNCTION_REJECTED);
    assert_eq!(vmm.control(&hex("00*10"), 1), [FAILURE]);
    assert_eq!(vmm.control(&hex("09 00*23"), 1), [FAILURE]);
    vmm.scsi(TEST_UNIT_READY, 0).good();
}
