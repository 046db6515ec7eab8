//! The pickup in format version 1.

use serde::{Deserialize, Serialize};

use super::Pickup;
use crate::disc::Lba;
use crate::drive::time::Time;

#[derive(Serialize, Deserialize)]
pub(crate) struct PickupV1 {
    position: Lba,
    speed_limit: Option<u16>,
    pickup: ScheduleV1,
}

#[derive(Serialize, Deserialize)]
struct ScheduleV1 {
    free_at: Time,
    is_stopped: bool,
    spun_up_at: Time,
    ready_at: Time,
    read_ahead: Option<(Lba, Lba)>,
    loses_disc_at: Option<Time>,
}

impl PickupV1 {
    pub(crate) fn of(pickup: &Pickup) -> Self {
        let Pickup {
            position,
            speed_limit,
            free_at,
            is_stopped,
            spun_up_at,
            ready_at,
            read_ahead,
            loses_disc_at,
            timed_out: _,
        } = *pickup;
        let pickup =
            ScheduleV1 { free_at, is_stopped, spun_up_at, ready_at, read_ahead, loses_disc_at };
        Self { position, speed_limit, pickup }
    }

    pub(crate) fn restore(self) -> Pickup {
        let Self { position, speed_limit, pickup } = self;
        let ScheduleV1 { free_at, is_stopped, spun_up_at, ready_at, read_ahead, loses_disc_at } =
            pickup;
        Pickup {
            position,
            speed_limit,
            free_at,
            is_stopped,
            spun_up_at,
            ready_at,
            read_ahead,
            loses_disc_at,
            timed_out: Vec::new(),
        }
    }
}
