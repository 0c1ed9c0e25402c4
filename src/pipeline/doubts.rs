//! One list of doubts for each hop.
//!
//! Stages that need frames or clouds keep their doubts in their own files. Checks that only compare stored figures with
//! the mission are made here on every run, so that a change of `[hopper]` repeats no reconstruction.

use super::Stage;
use super::results::HopResults;
use super::run::Run;
use super::stages::scale::{self, Motion};
use super::stages::tracks;
use super::store::StageResult;
use crate::data::calibration::LensCheck;
use crate::data::doubt::Doubt;
use crate::data::placement::HopPlacement;
use crate::error::Result;
use crate::reconstruct::checks::{flight, frames, lens, placement};

/// The reconstructed hops' names and placements, in order. It is empty before the align stage.
pub type Placed = [(String, HopPlacement)];

/// The doubts of the last of `hops`, by stage. Later hops play no part, as they play none in its choice.
pub fn of_last(run: &Run, hops: &[HopResults], placed: &Placed) -> Result<Vec<Doubt>> {
    let Some((results, earlier)) = hops.split_last() else { return Ok(Vec::new()) };
    let mut doubts = of_own_results(run, results, earlier)?;
    doubts.extend(of_placement(run, &results.hop.name, earlier, placed)?);
    Ok(waived(run, doubts))
}

fn waived(run: &Run, doubts: Vec<Doubt>) -> Vec<Doubt> {
    let waive = |doubt: Doubt| {
        let is_unsafe = doubt.withholds_command && !run.pipeline.select.accept_doubts.contains(&doubt.code);
        doubt.withholding_if(is_unsafe)
    };
    doubts.into_iter().map(waive).collect()
}

fn of_own_results(run: &Run, results: &HopResults, earlier: &[HopResults]) -> Result<Vec<Doubt>> {
    let stored = |stages: &[Stage]| -> Result<Vec<Doubt>> {
        let done = results.stages.iter().filter(|done| stages.contains(&done.record.stage));
        Ok(done.map(StageResult::doubts).collect::<Result<Vec<_>>>()?.concat())
    };
    let mut doubts = stored(&[Stage::Tracks, Stage::Sfm])?;
    if let Some(motion) = results.get(Stage::Scale).map(scale::motion).transpose()? {
        doubts.extend(of_frames(results, &motion)?);
        doubts.extend(of_lens(&motion, earlier)?);
        doubts.extend(motion.flight.iter().flat_map(|fitted| flight::doubts(fitted, &stated(run, results))));
    }
    doubts.extend(stored(&[Stage::Dense, Stage::Align])?);
    flight::withhold_if_corroborated(&mut doubts);
    Ok(doubts)
}

fn of_frames(results: &HopResults, motion: &Motion) -> Result<impl Iterator<Item = Doubt>> {
    let unread = results.get(Stage::Tracks).map(tracks::frame_list).transpose()?.map_or(0, |roll| roll.skipped.len());
    let listed = results.hop.left_out.len() + unread + motion.poses.len();
    let skipped = frames::skipped(motion.poses.iter().flatten().count(), listed);
    Ok(skipped.into_iter().chain(frames::reprojection(motion.reprojection_error_px)))
}

fn of_lens(motion: &Motion, earlier: &[HopResults]) -> Result<impl Iterator<Item = Doubt>> {
    let before = earlier.iter().rev().find_map(|results| Some((&results.hop.name, results.get(Stage::Scale)?)));
    let before: Option<(&String, LensCheck)> = match before {
        Some((name, scaled)) => scale::motion(scaled)?.lens.map(|check| (name, check)),
        None => None,
    };
    let changed =
        motion.lens.as_ref().zip(before).and_then(|(ours, (name, theirs))| lens::against_hop(ours, name, &theirs));
    Ok(lens::against_stated(motion.lens.as_ref()).into_iter().chain(changed))
}

fn stated(run: &Run, results: &HopResults) -> flight::Stated {
    let (mission, hopper) = (&run.mission.settings, &run.mission.settings.hopper);
    let unused_gravity_mps2 = mission.gravity_mps2.filter(|_| run.pipeline.scale.is_by_altimeter_alone());
    flight::Stated {
        is_launch_known: results.hop.times_from_launch,
        flight_time_s: results.hop.flight_time_s,
        unused_gravity_mps2_pct: unused_gravity_mps2.map(|gravity_mps2| (gravity_mps2, mission.scale_sigma_pct())),
        launch_angle_deg: hopper.launch_angle_deg,
        min_hop_m: hopper.min_hop_m,
        max_hop_m: hopper.max_hop_m,
    }
}

fn of_placement(run: &Run, name: &str, earlier: &[HopResults], placed: &Placed) -> Result<Vec<Doubt>> {
    let names: Vec<&str> = placed.iter().map(|(name, _)| name.as_str()).collect();
    let Some((_, placement)) = placed.iter().find(|(other, _)| other == name) else { return Ok(Vec::new()) };
    let mut doubts = placement::alignment(placement, &names);
    if !run.pipeline.is_metric() || run.mission.settings.goal_for("select").is_err() {
        return Ok(doubts);
    }
    let all = run.mission.hops.iter().map(|hop| hop.name.as_str());
    let lost: Vec<&str> = all.take_while(|&name| name != names[0]).collect();
    let mut goal_frame = placement::goal_frame(&lost);
    // An aligned hop rests on the first alone, and dead reckoning on all.
    for results in earlier.iter().take(if placement.was_aligned_then() { 1 } else { earlier.len() }) {
        if waived(run, of_own_results(run, results, &[])?).iter().any(|doubt| doubt.withholds_command) {
            goal_frame.get_or_insert_with(|| placement::placed_through_wrong_hop(&results.hop.name));
        }
    }
    doubts.extend(goal_frame);
    Ok(doubts)
}
