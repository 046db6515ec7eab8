//! The saved state: the drives, and the fingerprints that detect a changed image.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::path::Path;

use anyhow::{Result, anyhow, bail, ensure};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::bus::{AttachedDrive, Bus, MAX_DRIVES, check_id};
use crate::disc::dvd::{LeadIn, TrackPath};
use crate::disc::{Disc, MAX_DATA_CD_SECTORS, Media};
use crate::drive::{Drive, Flush, SavedDrive, Time};
use crate::image::{self, Label, OpenOptions};

pub(super) const FORMAT: &str = "vhost-cdrom state";
const VERSION: u64 = 1;
/// 255 full changers with long paths and a hundred fault rules each fit.
const MAX_LEN: u64 = 32 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// The state is restored together with a guest snapshot of the same moment.
    Snapshot,
    /// The guest runs on, so a recordable disc may be written after this.
    Restart,
}

/// What to do about an image that has been deleted since the state was saved.
pub(crate) enum MissingImages<'a> {
    Refuse,
    /// Its slot stays empty, and a warning is added here. A folder that has changed is served as
    /// it is now.
    LeaveOut(&'a mut Vec<String>),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Document {
    format: String,
    version: u64,
    pub(super) now: Time,
    /// The images, keyed by path.
    images: BTreeMap<String, SavedImage>,
    /// The folders that are served as data discs, keyed by path. A folder in `images` is an audio
    /// CD.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    folders: BTreeMap<String, SavedImage>,
    drives: Vec<DriveEntry>,
    /// The transport's own state. Present only if the VMM has requested the state.
    #[serde(default, skip_serializing_if = "Value::is_null")]
    pub(crate) device: Value,
}

#[derive(Serialize, Deserialize)]
struct SavedImage {
    /// The image's fingerprint. `None` accepts any contents.
    stamp: Option<u32>,
    is_writable: bool,
    /// A hash of the disc's properties that a config file can set. See `config_hash`.
    #[serde(default)]
    description: Option<u32>,
}

#[derive(Serialize, Deserialize)]
struct DriveEntry {
    id: String,
    target: u8,
    state: Value,
    /// For each disc in slot order, whether it is write-protected in this slot.
    #[serde(default)]
    protected: Vec<bool>,
    /// For each disc in slot order, its volume label if it is made from a folder.
    #[serde(default)]
    labels: Vec<Option<String>>,
    /// For each disc in slot order, the medium that was chosen for it.
    #[serde(default, skip_serializing_if = "has_no_choice")]
    media: Vec<Option<Media>>,
}

fn has_no_choice(media: &[Option<Media>]) -> bool {
    media.iter().all(Option::is_none)
}

/// The members that every format version has.
#[derive(Deserialize)]
struct Heading {
    format: String,
    version: u64,
}

impl SavedImage {
    fn of(disc: &Disc, purpose: Purpose) -> Result<Self> {
        let recording = disc.recording().filter(|_| disc.is_writable());
        let stamp = match (recording, purpose) {
            (None, _) => Some(disc.stamp()),
            (Some(_), Purpose::Restart) => None,
            (Some(_), Purpose::Snapshot) => {
                Flush::checkpoint(disc)?;
                Some(image::stamp_of([Path::new(disc.name())]))
            }
        };
        Ok(Self { stamp, is_writable: recording.is_some(), description: Some(config_hash(disc)) })
    }

    fn open(
        &self,
        path: &str,
        options: &OpenOptions,
        missing: &mut MissingImages<'_>,
    ) -> Result<Option<Disc>, String> {
        let options = if self.is_writable { options.clone() } else { options.without_recording() };
        let disc = match (options.open(path), &mut *missing) {
            (Ok(image), _) => image.disc,
            (Err(error), MissingImages::LeaveOut(warnings)) if error.is_missing() => {
                warnings.push(format!("{error}. Its drive starts without it"));
                return Ok(None);
            }
            (Err(error), _) => return Err(error.to_string()),
        };
        if self.stamp.is_some_and(|stamp| stamp != disc.stamp()) {
            if let (Some(_), MissingImages::LeaveOut(warnings)) = (disc.label(), missing) {
                warnings.push(format!("{path:?} has changed, so the guest is told of a new disc"));
                return Ok(Some(disc));
            }
            let way_out = match image::link::as_url(Path::new(path)) {
                Some(_) => "or this is another mirror; a URL with #sha256= would outlast that",
                None if self.is_writable => {
                    "as it has been written to; put a copy from then in its place"
                }
                None if disc.label().is_some() => {
                    "so put its old files back, with their times of modification"
                }
                None => "so put the old image back, with its time of modification",
            };
            return Err(format!("{path:?} has changed since the state was saved, {way_out}"));
        }
        if self.description.is_some_and(|description| description != config_hash(&disc)) {
            // Earlier releases served a sheet's long data track as a DVD.
            let as_dvd =
                disc.on_media(Media::Dvd).ok().filter(|own| own.sectors() > MAX_DATA_CD_SECTORS);
            if let Some(disc) = as_dvd.filter(|own| self.description == Some(config_hash(own))) {
                return Ok(Some(disc));
            }
            return Err(format!(
                "{path:?} was another kind of disc when the state was saved; start with the [[disc]] table that it had then"
            ));
        }
        Ok(Some(disc))
    }
}

/// Part of the format: the same disc has to give the same number in every release.
fn config_hash(disc: &Disc) -> u32 {
    let LeadIn { layer_break, track_path, bca, manufacturing, protection } = disc.lead_in();
    let is_parallel = track_path.map(|path| path == TrackPath::Parallel);
    let keys = protection.as_ref().map(|own| json!([own.disc_key, own.titles, own.barred_regions]));
    // A chosen medium is saved with its slot, as another slot may hold the same file without it.
    let is_cd = disc.media().map_or(disc.is_cd(), |_| disc.sectors() <= MAX_DATA_CD_SECTORS);
    let all = json!([is_cd, layer_break, is_parallel, bca, manufacturing, keys]);
    crc32fast::hash(all.to_string().as_bytes())
}

impl Document {
    /// For a snapshot this flushes the recordable discs, and fails if that does.
    pub(super) fn of(bus: &Bus, purpose: Purpose) -> Result<Self> {
        let (mut drives, mut discs) = (Vec::new(), Vec::new());
        for target in bus.targets() {
            let (mut labels, mut media) = (Vec::new(), Vec::new());
            let (state, protected) = bus.peek(target, |drive| {
                labels.extend(drive.discs().map(|disc| disc.label().map(String::from)));
                media.extend(drive.discs().map(Disc::media));
                discs.extend(drive.discs().cloned());
                (drive.save().state, drive.discs().map(|disc| !disc.is_writable()).collect())
            });
            drives.push(DriveEntry {
                id: bus.id(target),
                target: target.number(),
                state,
                protected,
                labels,
                media,
            });
        }
        // The same file may be writable in one slot and protected in another.
        discs.sort_by_key(Disc::is_writable);
        let (mut images, mut folders) = (BTreeMap::new(), BTreeMap::new());
        for disc in &discs {
            let list = if disc.label().is_some() { &mut folders } else { &mut images };
            list.insert(disc.name().into(), SavedImage::of(disc, purpose)?);
        }
        let (format, now) = (FORMAT.into(), bus.now());
        Ok(Self { format, version: VERSION, now, images, folders, drives, device: Value::Null })
    }

    pub(crate) fn read(from: impl Read) -> Result<Self> {
        let mut bytes = Vec::new();
        from.take(MAX_LEN + 1).read_to_end(&mut bytes)?;
        ensure!(bytes.len() as u64 <= MAX_LEN, "a saved state has at most {} MiB", MAX_LEN >> 20);
        let text = image::Text::decode(&bytes).content;
        match serde_json::from_str::<Heading>(&text) {
            Ok(Heading { format, version }) if format == FORMAT => ensure!(
                version == VERSION,
                "it has format version {version}, and this program reads version {VERSION}; upgrade it"
            ),
            Err(error) if text.contains(FORMAT) => bail!("it is damaged, or cut short: {error}"),
            _ => bail!("it is no saved state, or is cut short; name a file from `ctl save`"),
        }
        serde_json::from_str(&text).map_err(|error| anyhow!("it is damaged: {error}"))
    }

    pub(crate) fn to_bytes(&self) -> Result<Vec<u8>> {
        let is_garbled = |path: &&String| {
            path.contains(char::REPLACEMENT_CHARACTER) && !Path::new(path).exists()
        };
        if let Some(path) = self.images.keys().chain(self.folders.keys()).find(is_garbled) {
            bail!("the name of {path:?} is not UTF-8; rename the file, or link to it");
        }
        let bytes = serde_json::to_vec(self)?;
        ensure!(
            bytes.len() as u64 <= MAX_LEN,
            "the state has over {} MiB; clear fault rules",
            MAX_LEN >> 20
        );
        Ok(bytes)
    }

    /// Each image, with options under which it opens the same files as in a restore.
    pub(crate) fn images(
        &self,
        options: OpenOptions,
    ) -> impl Iterator<Item = (&Path, OpenOptions)> {
        let as_data = options.clone().with_label(Some(Label::default()));
        let as_audio = options.with_audio_folders();
        let images = self.images.keys().map(move |path| (Path::new(path), as_audio.clone()));
        images.chain(self.folders.keys().map(move |path| (Path::new(path), as_data.clone())))
    }

    pub(super) fn persistent_fields(&self) -> Value {
        let drive = |own: &DriveEntry| {
            json!([
                own.id,
                own.target,
                own.protected,
                own.labels,
                Some(&own.media).filter(|media| !has_no_choice(media)),
                SavedDrive::from_v1(own.state.clone()).persistent_fields()
            ])
        };
        json!([self.images, self.folders, self.drives.iter().map(drive).collect::<Value>()])
    }

    /// Opens the images, and builds the drives around them.
    pub(crate) fn drives(
        &self,
        options: &OpenOptions,
        mut missing: MissingImages<'_>,
    ) -> Result<Vec<AttachedDrive>> {
        let (mut ids, mut targets) = (BTreeSet::new(), BTreeSet::new());
        let mut open = |path: &str, is_protected: bool, label: Option<&String>, media| {
            let label = label.map(|text| text.parse::<Label>()).transpose()?;
            let list = if label.is_some() { &self.folders } else { &self.images };
            let options = options.clone().with_audio_folders().with_label(label).with_media(media);
            match list.get(path) {
                Some(image) if is_protected => {
                    image.open(path, &options.without_recording(), &mut missing)
                }
                Some(image) => image.open(path, &options, &mut missing),
                None => Err(format!("it is damaged: it says nothing of {path:?}")),
            }
        };
        let build = |DriveEntry { id, target, state, protected, labels, media }: &DriveEntry| {
            let has_place = usize::from(*target) < MAX_DRIVES && targets.insert(*target);
            ensure!(
                has_place && check_id(id).is_ok() && ids.insert(id.clone()),
                "it is damaged: a drive's name or target is invalid, or is another's"
            );
            let (mut protected, mut labels) = (protected.iter(), labels.iter());
            let mut media = media.iter().copied();
            let mut drive = Drive::restore(&SavedDrive::from_v1(state.clone()), self.now, |path| {
                open(
                    path,
                    protected.next() == Some(&true),
                    labels.next().and_then(Option::as_ref),
                    media.next().flatten(),
                )
            })
            .map_err(|cause| anyhow!("{id}: {cause}"))?;
            let has_changed = |disc: &Disc| {
                let saved = disc.label().and_then(|_| self.folders.get(disc.name()));
                saved.is_some_and(|folder| folder.stamp != Some(disc.stamp()))
            };
            if drive.discs().any(has_changed) {
                drive.report_possible_swap(self.now);
            }
            Ok(AttachedDrive { id: id.clone(), target: *target, drive })
        };
        self.drives.iter().map(build).collect()
    }
}
