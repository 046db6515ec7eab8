//! The recorder in format version 1. A recordable disc keeps its own state in its file.

use serde::{Deserialize, Serialize};

use super::{LongOperation, Recorder};
use crate::disc::Disc;
use crate::drive::time::Time;
use crate::scsi::Sense;

#[derive(Serialize, Deserialize)]
pub(crate) struct RecorderV1 {
    opc_table: Vec<[u8; 8]>,
    is_calibrated: bool,
    copy_management: u8,
    speed_limit: Option<u16>,
    operation: Option<LongOperationV1>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    has_lost_writes: bool,
}

#[derive(Serialize, Deserialize)]
struct LongOperationV1 {
    sense: Sense,
    start: Time,
    end: Time,
}

impl RecorderV1 {
    pub(crate) fn of(recorder: &Recorder) -> Self {
        let Recorder {
            disc: _,
            ref opc_table,
            is_calibrated,
            copy_management,
            speed_limit,
            operation,
            losses: _,
            flushes: _,
        } = *recorder;
        let operation = operation.map(|LongOperation { sense, start, end }| LongOperationV1 {
            sense,
            start,
            end,
        });
        Self {
            has_lost_writes: recorder.has_lost_writes(),
            opc_table: opc_table.clone(),
            is_calibrated,
            copy_management,
            speed_limit,
            operation,
        }
    }

    pub(crate) fn restore(self, mounted: Option<&Disc>) -> Recorder {
        let Self {
            opc_table,
            is_calibrated,
            copy_management,
            speed_limit,
            operation,
            has_lost_writes,
        } = self;
        let operation = operation.map(|LongOperationV1 { sense, start, end }| LongOperation {
            sense,
            start,
            end,
        });
        let mut recorder = Recorder {
            opc_table,
            is_calibrated,
            copy_management,
            speed_limit,
            operation,
            ..Recorder::default()
        };
        recorder.mount(mounted);
        if has_lost_writes
            || mounted.and_then(Disc::recording).is_some_and(|own| own.has_lost_writes())
        {
            recorder.note_lost_writes();
        }
        recorder
    }
}
