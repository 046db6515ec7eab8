//! A drive's settings in format version 1.

use serde::{Deserialize, Serialize};

use super::{Dialect, DriveConfig, Feature, Model, Timing, in_order};
use crate::drive::stored::stored_enum;

stored_enum!(FeatureV1 for Feature {
    ProfileList = "profile-list",
    Core = "core",
    Morphing = "morphing",
    RemovableMedium = "removable-medium",
    RandomReadable = "random-readable",
    MultiRead = "multi-read",
    CdRead = "cd-read",
    DvdRead = "dvd-read",
    RandomWritable = "random-writable",
    Incremental = "incremental",
    Formattable = "formattable",
    DefectManagement = "defect-management",
    RestrictedOverwrite = "restricted-overwrite",
    DvdPlusRw = "dvd-plus-rw",
    DvdPlusR = "dvd-plus-r",
    CdTrackAtOnce = "cd-track-at-once",
    CdMastering = "cd-mastering",
    DvdRWrite = "dvd-r-write",
    PowerManagement = "power-management",
    FailurePrediction = "failure-prediction",
    Changer = "changer",
    AudioPlay = "audio-play",
    Microcode = "microcode",
    TimeOut = "time-out",
    KeyExchange = "key-exchange",
    Streaming = "streaming",
    SerialNumber = "serial-number",
    AvStreams = "av-streams",
});

#[derive(Serialize, Deserialize)]
pub(super) struct ConfigV1 {
    vendor: String,
    product: String,
    revision: String,
    serial: String,
    timing: Timing,
    remove_on_eject: bool,
    boot_once: bool,
    model: ModelV1,
}

#[derive(Serialize, Deserialize)]
struct ModelV1 {
    features: Vec<FeatureV1>,
    cd_speed: u16,
    dvd_speed: u16,
    follows_draft: bool,
    #[serde(default)]
    is_atapi: bool,
}

impl From<DriveConfig> for ConfigV1 {
    fn from(config: DriveConfig) -> Self {
        let DriveConfig {
            vendor,
            product,
            revision,
            serial,
            timing,
            remove_on_eject,
            boot_once,
            model,
        } = config;
        let Model { features, cd_speed, dvd_speed, dialect } = model;
        let model = ModelV1 {
            features: features.into_iter().map(Into::into).collect(),
            cd_speed,
            dvd_speed,
            follows_draft: dialect == Dialect::Draft1997,
            is_atapi: dialect == Dialect::Atapi,
        };
        Self { vendor, product, revision, serial, timing, remove_on_eject, boot_once, model }
    }
}

impl From<ConfigV1> for DriveConfig {
    fn from(saved: ConfigV1) -> Self {
        let ConfigV1 {
            vendor,
            product,
            revision,
            serial,
            timing,
            remove_on_eject,
            boot_once,
            model,
        } = saved;
        let ModelV1 { features, cd_speed, dvd_speed, follows_draft, is_atapi } = model;
        let dialect = match (follows_draft, is_atapi) {
            (true, _) => Dialect::Draft1997,
            (false, true) => Dialect::Atapi,
            (false, false) => Dialect::Mmc,
        };
        let features = in_order(features.into_iter().map(Into::into));
        let model = Model { features, cd_speed, dvd_speed, dialect };
        Self { vendor, product, revision, serial, timing, remove_on_eject, boot_once, model }
    }
}
