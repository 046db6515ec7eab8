//! How long the moving parts take.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The mechanical model of a drive. The default takes no time for anything.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Timing {
    /// For the tray to open or to close.
    pub tray_travel: Duration,
    /// For a changer to move a disc between its slot and the play position.
    pub changer_travel: Duration,
    /// For a disc to come up to speed.
    pub spin_up: Duration,
    /// For a seek across a full disc. A shorter one goes by the square root of its distance.
    pub full_seek: Duration,
    /// Sectors come no faster than the selected speed.
    pub limits_rate: bool,
}

impl Timing {
    /// About what a desktop drive takes.
    pub const MECHANICAL: Self = Self {
        tray_travel: Duration::from_millis(1500),
        changer_travel: Duration::from_secs(4),
        spin_up: Duration::from_secs(3),
        full_seek: Duration::from_millis(200),
        limits_rate: true,
    };
}
