//! The cache: whether a stage is reused, made or left waiting.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;
use std::time::Instant;

use serde::Serialize;

use super::lock::lock_briefly;
use super::request::{Request, reconstruction_hash};
use super::settings::Pipeline;
use super::stage::Stage;
use super::store::{StageResult, StageWriter};
use super::{Event, Observer, ledger};
use crate::error::{Error, Result};
use crate::formats::files::{self, sha256_hex};
use crate::mission::{Hop, Mission, Source};

pub struct Run<'a> {
    pub request: &'a Request,
    pub mission: Mission,
    pub pipeline: Pipeline,
    pub observer: &'a dyn Observer,
    source: Option<Source>,
    /// Files in the output folder that are not ours to replace.
    foreign: BTreeSet<PathBuf>,
    /// Whether all that the stages up to `dense` depend on is set as it was for an earlier release's results.
    is_set_as_inherited: bool,
}

/// Why a stage's work stopped.
pub enum Stop {
    /// This hop's images allow no result. The other hops go on.
    Refused(String),
    Error(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

pub fn refused(cause: impl ToString) -> Stop {
    Stop::Refused(cause.to_string())
}

impl<'a> Run<'a> {
    /// Reads and checks all that was asked for, and only then takes the output folder into use.
    pub fn begin(request: &'a Request, observer: &'a dyn Observer) -> Result<Self> {
        let (source, mission, pipeline) = request.resolve()?;
        let hops = || mission.hops.iter().filter(|hop| request.selects(&hop.name));
        let recalled = hops()
            .filter(|hop| hop.is_recalled)
            .map(|hop| format!("{}: its frames are gone, so it is taken as the last run read it", hop.name));
        let warnings = mission.warnings.iter().chain(hops().flat_map(|hop| &hop.problems)).cloned().chain(recalled);
        warnings.for_each(|warning| observer.tell(Event::Warning(&warning)));
        let foreign = ledger::claim(&request.out)?;
        let mut run = Self { request, mission, pipeline, observer, source, foreign, is_set_as_inherited: false };
        if run.mission.hops.iter().any(|hop| run.is_inherited(hop)) {
            let inherited = ledger::inherited_settings(&request.out, || request.stored_reconstruction_hash())?;
            run.is_set_as_inherited = inherited == reconstruction_hash(&run.mission, &run.pipeline);
        }
        Ok(run)
    }

    /// Whether an earlier release began the hop's reconstruction.
    fn is_inherited(&self, hop: &Hop) -> bool {
        let tracks = StageResult::find(&self.root(Some(hop)), Stage::Tracks).ok().flatten();
        tracks.is_some_and(|done| done.record.stage_version < Stage::Tracks.version())
    }

    /// Where a hop's frames are read from; `stage` is named in the error if they are gone.
    pub fn frames_of(&self, hop: &Hop, stage: Stage) -> Result<&Source> {
        self.source.as_ref().filter(|_| !hop.is_recalled).ok_or_else(|| {
            Error::invalid(format!(
                "the {stage} stage of {} needs the frames, so the mission's folder must be given",
                hop.name
            ))
        })
    }

    /// Removes what a killed run left half written. The folder of the hop, or of the mission, must be locked.
    pub fn sweep(&self, hop: Option<&Hop>) {
        let root = self.root(hop);
        let folders =
            hop.map_or_else(|| Stage::ALL.map(|stage| root.join(stage.to_string())).to_vec(), |_| vec![root.clone()]);
        let below =
            folders.iter().flat_map(|folder| files::list_below(folder).into_iter().map(|file| folder.join(file)));
        // A run that has not yet reached the folder's lock may be writing the record.
        let _lock = hop.is_none().then(|| lock_briefly(&root));
        let beside = fs::read_dir(&root).into_iter().flatten().flatten().map(|entry| entry.path());
        below.chain(beside).filter(|path| files::is_partial(path)).for_each(|path| _ = fs::remove_file(path));
    }

    /// The folder of a hop, or of the whole mission.
    pub fn root(&self, hop: Option<&Hop>) -> PathBuf {
        hop.map_or_else(|| self.request.out.clone(), |hop| self.request.out.join("hops").join(&hop.name))
    }

    /// The stage's result for `inputs`, which must hold everything that `make` depends on. `None` if there is none and
    /// this run is not to make it.
    pub fn stage(
        &self,
        stage: Stage,
        hop: Option<&Hop>,
        inputs: &impl Serialize,
        make: impl FnOnce(&StageWriter) -> std::result::Result<(), Stop>,
    ) -> Result<Option<StageResult>> {
        let (root, request, name) = (self.root(hop), self.request, hop.map(|hop| hop.name.as_str()));
        let key = sha256_hex(
            &serde_json::to_vec(&(stage, stage.version(), inputs)).map_err(|error| Error::failed(&root, error))?,
        );
        let earlier = StageResult::find(&root, stage)?;
        let is_current = earlier.as_ref().is_some_and(|earlier| earlier.record.key == key);
        let is_selected = stage > Stage::Dense || name.is_none_or(|name| request.selects(name));
        let is_asked = is_selected && request.includes(stage);
        if !(is_asked && self.is_forced(stage, hop))
            && is_current
            && earlier.as_ref().is_some_and(StageResult::is_intact)
        {
            self.observer.tell(Event::Reused { stage, hop: name });
            return Ok(earlier);
        }
        if earlier.as_ref().is_some_and(|earlier| self.must_keep(earlier, hop)) {
            self.observer.tell(Event::Reused { stage, hop: name });
            return Ok(earlier);
        }
        // Before `--from`, damage is still mended. So are stages that need no frames: a choice made from ground that
        // was classed by other limits would not be safe.
        let is_mended =
            is_selected && request.from.is_some_and(|from| stage < from) && (is_current || stage > Stage::Dense);
        if !is_asked && !is_mended {
            return self.as_it_stands(stage, hop, earlier);
        }
        // A dense cloud that cannot be made again must keep the poses and the scale that it was made from.
        if let Some(hop) = hop.filter(|_| stage < Stage::Dense && earlier.is_some() && !is_current) {
            self.frames_of(hop, if stage == Stage::Scale { Stage::Dense } else { stage })?;
        }
        self.observer.tell(Event::Started { stage, hop: name });
        let (start, products) = (Instant::now(), StageWriter::new(&root, &self.foreign));
        let refusal = match make(&products) {
            Ok(()) => None,
            Err(Stop::Refused(cause)) => Some(cause),
            Err(Stop::Error(error)) => return Err(error),
        };
        let seconds = (start.elapsed().as_secs_f64() * 1e3).round() / 1e3;
        self.observer.tell(Event::Finished { stage, hop: name, seconds });
        products.finish(stage, key, refusal, seconds, earlier).map(Some)
    }

    /// An earlier release's reconstruction cannot be made again without its frames, so it stands while no setting of
    /// it changes.
    fn must_keep(&self, earlier: &StageResult, hop: Option<&Hop>) -> bool {
        let stage = earlier.record.stage;
        let is_final = |hop: &Hop| self.frames_of(hop, stage).is_err() && self.is_inherited(hop);
        let is_demanded = stage.needs_frames() && self.request.from == Some(stage);
        stage <= Stage::Dense
            && self.is_set_as_inherited
            && !is_demanded
            && hop.is_some_and(is_final)
            && earlier.is_intact()
    }

    /// Without the frames, a stage that needs them is only forced by starting at it.
    fn is_forced(&self, stage: Stage, hop: Option<&Hop>) -> bool {
        let Request { force, from, .. } = self.request;
        let is_possible = !stage.needs_frames() || hop.is_none_or(|hop| self.frames_of(hop, stage).is_ok());
        (*force || from.is_some()) && (is_possible || stage == from.unwrap_or(Stage::Tracks))
    }

    /// A hop's stages before `--from` are taken as they are, since their frames or their program may be gone. So are
    /// those of a hop that `--hop` leaves out, which would otherwise vanish from the map.
    fn as_it_stands(
        &self,
        stage: Stage,
        hop: Option<&Hop>,
        earlier: Option<StageResult>,
    ) -> Result<Option<StageResult>> {
        let is_left_out = stage <= Stage::Dense && hop.is_some_and(|hop| !self.request.selects(&hop.name));
        let flag = match self.request.from.filter(|&from| stage < from) {
            _ if is_left_out && earlier.is_none() => return Ok(None),
            _ if is_left_out => "--hop".into(),
            Some(from) => format!("--from {from}"),
            None => return Ok(None),
        };
        let folder = self.root(hop).join(stage.to_string());
        let earlier = earlier.filter(StageResult::is_intact).ok_or_else(|| {
            Error::input(&folder, format!("{flag} needs this stage's files, which are missing or damaged"))
        })?;
        let warning = format!("{} was made from other inputs or settings; {flag} keeps it", folder.display());
        self.observer.tell(Event::Warning(&warning));
        Ok(Some(earlier))
    }

    /// Removes a hop's results from `first` on, so that none outlives what it was made from.
    pub fn discard(&self, hop: Option<&Hop>, stages: impl IntoIterator<Item = Stage>) -> Result<()> {
        for stage in stages {
            StageResult::find(&self.root(hop), stage)?.into_iter().for_each(StageResult::discard);
        }
        Ok(())
    }
}
