//! Random commands on each medium, beside a model that knows only where tracks lie.

use std::collections::BTreeMap;

use proptest::collection::vec;
use proptest::prelude::*;

use crate::burner::*;
use crate::cdb::*;
use crate::seeded;

#[derive(Clone, Copy, Debug)]
enum Step {
    /// To a track's next address, with an error of so many sectors.
    Write {
        track: usize,
        error: i32,
        count: i32,
    },
    Sync,
    Reserve(i32),
    CloseTrack(usize),
    CloseSession,
    Erase,
    Restart,
}

fn step() -> impl Strategy<Value = Step> {
    let error = prop_oneof![8 => Just(0), 1 => -2..3];
    prop_oneof![
        10 => (0..4_usize, error, 1..50).prop_map(|(track, error, count)| Step::Write { track, error, count }),
        2 => Just(Step::Sync),
        2 => prop_oneof![1..80, 295..340].prop_map(Step::Reserve),
        5 => (0..4_usize).prop_map(Step::CloseTrack),
        3 => Just(Step::CloseSession),
        1 => Just(Step::Erase),
        1 => Just(Step::Restart),
    ]
}

#[derive(Clone, Copy, Debug)]
struct Fragment {
    start: i32,
    written: i32,
    size: Option<i32>,
}

#[derive(Default)]
struct Model {
    media: &'static str,
    open: Vec<Fragment>,
    /// The fragment that is being written.
    stream: Option<usize>,
    sessions: u8,
    session_start: i32,
    /// The byte that fills each sector that was written.
    data: BTreeMap<i32, u8>,
}

impl Model {
    fn is_cd(&self) -> bool {
        self.media.starts_with("cd")
    }

    fn is_random(&self) -> bool {
        matches!(self.media, "dvd+rw" | "dvd-ram")
    }

    fn whole_units(&self, sectors: i32) -> i32 {
        if self.is_cd() { sectors } else { (sectors + 15) / 16 * 16 }
    }

    fn invisible(&self) -> Option<i32> {
        let gap = if self.is_cd() { 152 } else { 16 };
        self.open
            .last()
            .map_or(Some(self.session_start), |last| Some(last.start + last.size? + gap))
    }

    /// The next address of each fragment that has room, the invisible one last.
    fn targets(&self) -> Vec<(usize, i32)> {
        let has_room = |(_, own): &(usize, &Fragment)| Some(own.written) != own.size;
        let known = self.open.iter().enumerate().filter(has_room);
        let known = known.map(|(index, own)| (index, own.start + own.written));
        known.chain(self.invisible().map(|start| (self.open.len(), start))).collect()
    }

    fn close(&mut self, index: usize) {
        let least = if self.is_cd() { 300 } else { 16 };
        let own = self.open[index];
        let size = own.size.unwrap_or(self.whole_units(own.written).max(least));
        self.open[index] = Fragment { written: size, size: Some(size), ..own };
    }

    fn end_stream(&mut self) {
        match self.stream.take() {
            Some(index) if self.is_cd() => self.close(index),
            Some(index) => self.open[index].written = self.whole_units(self.open[index].written),
            None => {}
        }
    }

    fn write(&mut self, lba: i32, count: i32) -> bool {
        // A DVD+R reports the start of the next block meanwhile (4.17).
        if let Some(own) =
            self.stream.map(|index| self.open[index]).filter(|_| self.media == "dvd+r")
        {
            let padded = self.whole_units(own.written);
            if lba == own.start + padded && own.size.is_none_or(|size| padded + count <= size) {
                self.end_stream();
            }
        }
        let Some(&(index, _)) = self.targets().iter().find(|target| target.1 == lba) else {
            return false;
        };
        let own = self.open.get(index).copied().unwrap_or(Fragment {
            start: lba,
            written: 0,
            size: None,
        });
        if own.size.is_some_and(|size| own.written + count > size) {
            return false;
        }
        if self.stream != Some(index) {
            self.end_stream();
        }
        self.open.resize(self.open.len().max(index + 1), own);
        (self.open[index].written, self.stream) = (own.written + count, Some(index));
        true
    }

    fn reserve(&mut self, sectors: i32) -> bool {
        let Some(start) = self.invisible() else { return false };
        let mut after = Self { open: self.open.clone(), data: BTreeMap::new(), ..*self };
        after.end_stream();
        let unfinished = after.open.iter().filter(|own| Some(own.written) != own.size).count();
        if (self.is_cd() && sectors < 300) || (self.media == "dvd-r" && unfinished >= 2) {
            return false;
        }
        self.end_stream();
        self.open.push(Fragment { start, written: 0, size: Some(self.whole_units(sectors)) });
        true
    }

    fn close_session(&mut self) -> bool {
        let before = (self.open.clone(), self.stream);
        self.end_stream();
        if self.open.iter().any(|own| Some(own.written) != own.size) {
            (self.open, self.stream) = before;
            return false;
        }
        if let Some(last) = std::mem::take(&mut self.open).last() {
            let gaps = match self.media {
                "dvd+r" => [2048; 2],
                "dvd-r" => [28_672, 6144],
                _ => [2 + 11_400, 2 + 6900],
            };
            self.session_start = last.start + last.written + gaps[usize::from(self.sessions > 0)];
            self.sessions += 1;
        }
        true
    }
}

fn prepare(disc: &mut Burner, media: &str) {
    disc.mode(if media == "dvd-r" { VARIABLE_PACKETS } else { TAO_MULTI });
}

/// Takes a step on both, and says whether the drive and the model allowed it.
fn take(step: Step, fill: u8, disc: &mut Burner, model: &mut Model) -> (bool, bool) {
    let is_random = model.is_random();
    let (cdb, data, is_legal) = match step {
        Step::Write { track, error, count } => {
            let targets = model.targets();
            let lba = if is_random { track as i32 * 30 } else { targets[track % targets.len()].1 }
                + error;
            let is_legal = if is_random { lba >= 0 } else { model.write(lba, count) };
            model.data.extend((lba..lba + count).filter(|_| is_legal).map(|lba| (lba, fill)));
            (write_10(lba, count as u16), vec![fill; count as usize * 2048], is_legal)
        }
        Step::Sync | Step::Restart => {
            model.end_stream();
            if let Step::Restart = step {
                disc.restart();
                prepare(disc, model.media);
            }
            (SYNCHRONIZE_CACHE.to_vec(), vec![], true)
        }
        Step::Reserve(sectors) => {
            (reserve(sectors as u32), vec![], !is_random && model.reserve(sectors))
        }
        Step::CloseTrack(track) => {
            let index = track % model.open.len().max(1);
            model.end_stream();
            if index < model.open.len() {
                model.close(index);
            }
            (close(1, disc.state()[3] + index as u8), vec![], true)
        }
        Step::CloseSession => (close(2, 0), vec![], model.close_session()),
        Step::Erase => {
            let is_erasable = is_random || model.media == "cd-rw";
            if is_erasable {
                *model = Model { media: model.media, ..Model::default() };
            }
            (hex(if is_random { "04 00*5" } else { "a1 01 00*10" }), vec![], is_erasable)
        }
    };
    (disc.send(&cdb, &data).is_none(), is_legal)
}

proptest! {
    #![proptest_config(seeded::cases(12))]

    /// The model knows one way to write each medium. In all the others, data must not be lost.
    #[test]
    fn whatever_the_write_parameters_no_acknowledged_sector_is_lost(steps in vec((step(), 0..12_usize), 60)) {
        for media in ["cd-r", "dvd-r"] {
            let (mut disc, mut written) = (Burner::new(media), Vec::new());
            for &(step, mode) in &steps {
                let modes = [TAO_MULTI, VARIABLE_PACKETS, FIXED_PACKETS, "02 c5 08"];
                modes.get(mode).inspect(|mode| disc.mode(mode));
                let [.., first, last] = disc.state();
                let number = |track: usize| first + track as u8 % (last - first + 1);
                match step {
                    Step::Write { track, count, .. } => {
                        let start = disc.track(number(track)).next.unwrap_or(0);
                        written.extend(disc.try_write(start..start + count).is_none().then_some((start, count)));
                    }
                    Step::Sync | Step::Erase => disc.sync(),
                    Step::Reserve(sectors) => _ = disc.send(&reserve(sectors as u32), &[]),
                    Step::CloseTrack(track) => _ = disc.send(&close(1, number(track)), &[]),
                    Step::CloseSession => _ = disc.send(&close(2, 0), &[]),
                    Step::Restart => disc.restart(),
                }
            }
            disc.restart();
            written.iter().for_each(|&(start, count)| disc.assert_holds(start as u32..(start + count) as u32));
        }
    }

    #[test]
    fn every_medium_agrees_with_its_model(steps in vec(step(), 40)) {
        for media in ["cd-r", "cd-rw", "dvd-r", "dvd+r", "dvd+rw", "dvd-ram"] {
            let (mut disc, mut model) = (Burner::new(media), Model { media, ..Model::default() });
            prepare(&mut disc, media);
            for (&step, fill) in [Step::Erase].iter().chain(&steps).zip(1..) {
                let (was_done, is_legal) = take(step, fill, &mut disc, &mut model);
                prop_assert_eq!(was_done, is_legal, "{} {:?}", media, step);
                let [_, _, sessions, first, last] = disc.state();
                prop_assert_eq!(sessions, model.sessions + 1, "{}", media);
                if model.stream.is_none() && !model.is_random() {
                    let found: Vec<i32> = (first..=last).filter_map(|n| disc.track(n).next).collect();
                    let expected: Vec<i32> = model.targets().iter().map(|target| target.1).collect();
                    prop_assert_eq!(found, expected, "{} {:?}", media, step);
                }
            }
            disc.restart();
            for (&lba, &fill) in &model.data {
                prop_assert!(disc.good(&read_10(lba as u32, 1)) == [fill; 2048], "{} {}", media, lba);
            }
        }
    }
}
