//! The progress of a CD session that is being written without a stop.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::BlockForm;
use super::cue_sheet::CueSheet;
use super::metadata::DiscMetadata;
use super::raw_toc::RawToc;
use super::session_plan::SessionPlan;
use crate::disc::Lba;
use crate::disc::cd_text::{Pack, packs_in_subchannel};

#[derive(Clone, Debug)]
pub(super) struct Mastering {
    pub(super) layout: LayoutSource,
    /// The address that the stream has come to, once it has begun.
    pub(super) next: Option<Lba>,
    /// The lead-in repeats its CD-TEXT. This has each pack once, by block and sequence number.
    pub(super) text: Arc<BTreeMap<(u8, u8), Pack>>,
}

/// Where the session's layout comes from.
#[derive(Clone, Debug)]
pub(super) enum LayoutSource {
    Cue(Arc<CueSheet>),
    Raw(Arc<RawToc>),
}

impl Mastering {
    pub(super) fn new(layout: LayoutSource) -> Self {
        Self { layout, next: None, text: Arc::default() }
    }

    pub(super) fn has_begun(&self) -> bool {
        self.next.is_some()
    }

    /// The disc with the tracks so far in an open session, and the plan that they are from.
    pub(super) fn outcome(&self, metadata: &DiscMetadata) -> Option<(DiscMetadata, SessionPlan)> {
        let plan = match &self.layout {
            LayoutSource::Cue(sheet) => sheet.plan.clone(),
            LayoutSource::Raw(toc) => toc.plan(metadata.program_area())?,
        };
        Some((plan.applied_to(metadata, self.next?)?, plan))
    }

    pub(super) fn leave_unfinished(&self, metadata: &mut DiscMetadata) {
        if let Some((outcome, _)) = self.outcome(metadata) {
            *metadata = outcome;
            metadata.open.last_mut().into_iter().for_each(|zone| zone.is_damaged = true);
        }
    }

    pub(super) fn collect_cd_text(&mut self, form: BlockForm, blocks: &[u8]) {
        let subchannels = blocks.chunks_exact(form.len()).filter_map(|b| form.subchannel_in(b));
        for (key, pack) in subchannels.flat_map(|subchannel| packs_in_subchannel(&subchannel)) {
            if !self.text.contains_key(&key) {
                Arc::make_mut(&mut self.text).insert(key, pack);
            }
        }
    }
}
