//! A hop's frames, decoded once and only if a stage needs them.

use std::cell::OnceCell;
use std::collections::BTreeMap;

use hopmap_base::error::{Error, Result};
use hopmap_data::frame::Frame;
use hopmap_data::reduction::Reduction;
use hopmap_data::summary::FrameNote;
use hopmap_mission::{FrameEntry, Hop, Mirrored, Source};
use hopmap_reconstruct::frames::flaws::{Flaws, remove_flaws};
use hopmap_reconstruct::frames::footage::Footage;
use hopmap_reconstruct::tracks::GyroAttitudes;
use serde::{Deserialize, Serialize};

use crate::Stage;
use crate::cache::WithOptional;
use crate::run::Run;

/// Only the frames that get a depth map need their colours, so a long hop keeps those of so many to choose from.
pub const MAX_COLOURED: usize = 100;

/// Which of a hop's files are frames that can be used. Later stages number frames in this order.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct FrameList {
    pub usable: Vec<String>,
    pub skipped: Vec<FrameNote>,
}

impl FrameList {
    /// A value from the mission for each usable frame.
    pub fn column(&self, hop: &Hop, value_of: impl Fn(&FrameEntry) -> Option<f64>) -> Vec<Option<f64>> {
        let entries: BTreeMap<&str, &FrameEntry> =
            hop.frames.iter().map(|entry| (entry.file.as_str(), entry)).collect();
        self.usable.iter().map(|file| value_of(entries.get(file.as_str())?)).collect()
    }
}

/// A hop's decoded frames, with the flaws that were removed from them.
pub struct Loaded {
    pub frame_list: FrameList,
    pub footage: Footage,
    pub flaws: Flaws,
    /// How the footage was made from frames of the whole size.
    pub reduction: Reduction,
}

pub struct Frames<'a> {
    run: &'a Run<'a>,
    pub hop: &'a Hop,
    /// The frames at the size for tracking, and at a larger one if stereo asks for that.
    loaded: [OnceCell<Loaded>; 2],
}

impl<'a> Frames<'a> {
    pub fn new(run: &'a Run, hop: &'a Hop) -> Self {
        Self { run, hop, loaded: Default::default() }
    }

    /// Everything that the pixels depend on, for a stage's key.
    pub fn identity(&self) -> impl Serialize {
        /// The files, the mask, the size and the mirroring. The last is left out if it is absent, so that results
        /// stored without it stay current.
        #[derive(Serialize)]
        struct Identity<T, U, V>(T, U, V, #[serde(skip_serializing_if = "Option::is_none")] Option<Mirrored>);
        let files: Vec<_> = self.hop.frames.iter().map(FrameEntry::files).collect();
        let camera = &self.run.mission.settings.camera;
        Identity(files, &self.run.mission.mask, camera.size(), camera.mirrored)
    }

    /// A stage's inputs with the gyro's turns.
    pub fn with_log<T: Serialize>(&self, inputs: T) -> impl Serialize {
        let times_s: Vec<_> = self.hop.frames.iter().map(|entry| entry.time_s).collect();
        let record = self.run.mission.settings.inertial_record(self.hop);
        WithOptional::new(inputs, record.map(|record| GyroAttitudes::new(&record.log, &times_s)))
    }

    pub fn gyro(&self, frame_list: &FrameList) -> GyroAttitudes {
        let times_s = frame_list.column(self.hop, |entry| entry.time_s);
        let record = self.run.mission.settings.inertial_record(self.hop);
        record.map(|record| GyroAttitudes::new(&record.log, &times_s)).unwrap_or_default()
    }

    /// Decodes the frames on the first call. `stage` is named in the error if they are gone.
    pub fn load(&self, stage: Stage) -> Result<&Loaded> {
        let reduction = reduction(self.run, self.hop, stage);
        let cell = &self.loaded[usize::from(reduction != self::reduction(self.run, self.hop, Stage::Tracks))];
        if let Some(loaded) = cell.get() {
            return Ok(loaded);
        }
        let loaded = decode(self.run, self.hop, self.run.frames_of(self.hop, stage)?, reduction)?;
        Ok(cell.get_or_init(|| loaded))
    }

    /// The footage for a stage that builds on `frame_list`.
    pub fn footage(&self, stage: Stage, frame_list: &FrameList) -> Result<&Footage> {
        let Loaded { frame_list: now, footage, .. } = self.load(stage)?;
        if now.usable != frame_list.usable {
            return Err(Error::invalid(format!(
                "the frames of {} have changed since its tracks were found; run from the tracks stage",
                self.hop.name
            )));
        }
        Ok(footage)
    }
}

/// How the hop's frames are reduced for a stage.
pub fn reduction(run: &Run, hop: &Hop, stage: Stage) -> Reduction {
    let for_stereo_px = if stage == Stage::Dense { run.pipeline.dense.max_side_px } else { 0 };
    let size = hop.frame_size(&run.mission.settings.camera).unwrap_or_default();
    Reduction::to_fit(size, run.pipeline.tracks.max_side_px.max(for_stereo_px))
}

fn decode(run: &Run, hop: &Hop, source: &Source, reduction: Reduction) -> Result<Loaded> {
    let camera = &run.mission.settings.camera;
    let mut frame_list = FrameList::default();
    let mut frames = Vec::new();
    let colour_stride = hop.frames.len().div_ceil(MAX_COLOURED.max(run.pipeline.dense.references)).max(1);
    let keep = |index: usize, Frame { grey, colour }| Frame {
        grey,
        colour: colour.filter(|_| index.is_multiple_of(colour_stride)),
    };
    for (entry, frame) in hop.frames.iter().zip(hopmap_mission::read_frames(source, hop, camera, reduction.step, keep)?)
    {
        match frame {
            Ok(frame) => {
                frame_list.usable.push(entry.file.clone());
                frames.push(frame);
            }
            Err(reason) => frame_list.skipped.push(FrameNote { file: entry.file.clone(), reason }),
        }
    }
    let mask = run.mission.mask.as_ref().filter(|_| !frames.is_empty());
    let mut mask = mask.map(|mask| mask.read(source, hop.frame_size(camera))).transpose()?;
    if let (Some(mask), Some(mirrored)) = (&mut mask, camera.mirrored) {
        mirrored.flip(mask);
    }
    let flaws = remove_flaws(&mut frames, mask.map(|mask| mask.all_in_squares(reduction.step)));
    let footage = Footage::new(frames, flaws.usable.as_ref());
    Ok(Loaded { frame_list, footage, flaws, reduction })
}
