//! Holding a target in sight, as an offset from a fixation point that is followed from frame to frame.

use hopmap_raster::Raster;
use nalgebra::{Rotation2, Vector2};

use super::matching::{Block, Fix, Sight};
use super::points::fixation_points;
use super::{BLOCK_PX, Fixation, State};

/// How far from its predicted place a point is first looked for.
const REACH_PX: f32 = 24.0;
/// A point that would come this near to the edge in two more frames hands over. New ones start further in.
const EDGE_PX: f32 = 0.7 * BLOCK_PX as f32;
const NEW_EDGE_PX: f32 = 1.1 * BLOCK_PX as f32;
/// So does one whose size has changed by this factor.
const MAX_ZOOM: f32 = 1.3;
/// The points of the last good frame that are tried when the one in use is gone.
const SPARES: usize = 4;
/// Between two points of one ground: in turn, in radians, and in the logarithm of size.
const MAX_DISAGREEMENT: f32 = 0.15;

/// How far to look for a block whose place is predicted from another's. Perspective and relief bend a long offset.
fn reach_px(offset_px: Vector2<f32>) -> f32 {
    10.0 + 0.15 * offset_px.norm()
}

/// A block, and where it was last seen.
struct Point {
    block: Block,
    fix: Fix,
}

impl Point {
    fn cut(sight: &Sight, pixel: Vector2<f32>) -> Self {
        Self { block: Block::cut(sight, pixel), fix: Fix::at(pixel) }
    }

    fn has_changed_size(&self) -> bool {
        self.fix.zoom.ln().abs() > MAX_ZOOM.ln()
    }
}

pub struct Navigator {
    point: Point,
    /// From the point to the target, in the block's own axes.
    offset_px: Vector2<f32>,
    /// The target's own block. The two lie at different ranges, so the offset drifts unless this renews it.
    target: Option<Point>,
    is_target_seen: bool,
    /// The point's last move, and the last frame in which it was seen.
    step_px: Vector2<f32>,
    last_good: Sight,
    is_lost: bool,
}

impl Navigator {
    /// Without a target, the first point is its own. `None` if the image has no fixation point.
    pub fn designate(image: &Raster<f32>, target_px: Option<Vector2<f32>>, resights: bool) -> Option<(Self, Fixation)> {
        let sight = Sight::new(image);
        let pixel = *fixation_points(&sight, NEW_EDGE_PX, 1).first()?;
        let target_px = target_px.unwrap_or(pixel);
        let (point, target) = (Point::cut(&sight, pixel), resights.then(|| Point::cut(&sight, target_px)));
        let navigator = Self {
            point,
            offset_px: target_px - pixel,
            target,
            is_target_seen: resights,
            step_px: Vector2::zeros(),
            last_good: sight,
            is_lost: false,
        };
        let sighting = navigator.sighting(State::Designated);
        Some((navigator, sighting))
    }

    pub fn follow(&mut self, image: &Raster<f32>) -> Fixation {
        let (sight, before) = (Sight::new(image), self.point.fix);
        let guess = Fix { pixel: before.pixel + self.step_px, ..before };
        let found = self.point.block.find(&sight, &guess, Some(REACH_PX)).filter(|_| !self.is_lost);
        let found = found.or_else(|| self.search(&self.point, &sight));
        let Some((before, fix, is_spare)) = found.map(|fix| (before, fix, false)).or_else(|| self.take_spare(&sight))
        else {
            self.is_lost = true;
            return Fixation::LOST;
        };
        let was_lost = std::mem::replace(&mut self.is_lost, false);
        (self.step_px, self.point.fix) = (if was_lost { Vector2::zeros() } else { fix.pixel - before.pixel }, fix);
        self.resight(&sight, &before);
        let is_inherited = self.hand_over(&sight) || is_spare;
        self.last_good = sight;
        self.sighting(match (was_lost, is_inherited) {
            (true, _) => State::Recovered,
            (false, true) => State::Inherited,
            (false, false) => State::Tracked,
        })
    }

    fn target_px(&self) -> Vector2<f32> {
        self.point.fix.carried(self.offset_px)
    }

    fn sighting(&self, state: State) -> Fixation {
        Fixation {
            state,
            fixation_px: Some(self.point.fix.pixel),
            target_px: Some(self.target_px()),
            target_seen: self.is_target_seen,
        }
    }

    fn inherit(&mut self, point: Point) {
        (self.offset_px, self.point) = (self.target_px() - point.fix.pixel, point);
    }

    /// Among all places, turns and sizes something will match by chance, so two other points of the last good frame
    /// must be found as this match predicts them.
    fn search(&self, point: &Point, sight: &Sight) -> Option<Fix> {
        let (before, fix) = (point.fix, point.block.find(sight, &point.fix, None)?);
        let change = Fix { turn_rad: fix.turn_rad - before.turn_rad, zoom: fix.zoom / before.zoom, ..fix };
        let confirms = |&pixel: &Vector2<f32>| {
            let apart_px = pixel - before.pixel;
            let guess = Fix { pixel: change.carried(apart_px), ..change };
            let agrees = |it: Fix| (it.turn_rad - guess.turn_rad).hypot((it.zoom / guess.zoom).ln()) < MAX_DISAGREEMENT;
            apart_px.norm() > BLOCK_PX as f32
                && Block::cut(&self.last_good, pixel).find(sight, &guess, Some(reach_px(apart_px))).is_some_and(agrees)
        };
        fixation_points(&self.last_good, EDGE_PX, 4 * SPARES).into_iter().filter(confirms).nth(1).map(|_| fix)
    }

    /// Goes over to another point of the last good frame that can be found in this one.
    fn take_spare(&mut self, sight: &Sight) -> Option<(Fix, Fix, bool)> {
        let spares = fixation_points(&self.last_good, NEW_EDGE_PX, SPARES)
            .into_iter()
            .map(|pixel| Point::cut(&self.last_good, pixel));
        let (fix, spare) = spares.into_iter().find_map(|spare| Some((self.search(&spare, sight)?, spare)))?;
        self.inherit(spare);
        Some((self.point.fix, fix, true))
    }

    /// `before` is the point's fix in the last good frame.
    fn resight(&mut self, sight: &Sight, before: &Fix) {
        let (pixel, now) = (self.target_px(), self.point.fix);
        let Some(target) = &mut self.target else { return };
        let Fix { turn_rad, zoom, .. } = target.fix;
        target.fix =
            Fix { pixel, turn_rad: turn_rad + now.turn_rad - before.turn_rad, zoom: zoom * now.zoom / before.zoom };
        let found = target.block.find(sight, &target.fix, Some(reach_px(pixel - now.pixel)));
        self.is_target_seen = found.is_some();
        let Some(found) = found else { return };
        target.fix = found;
        self.offset_px = Rotation2::new(-now.turn_rad) * (found.pixel - now.pixel) / now.zoom;
        if target.has_changed_size() {
            *target = Point::cut(sight, found.pixel);
        }
    }

    /// Whether a new point was needed, and found.
    fn hand_over(&mut self, sight: &Sight) -> bool {
        let will_stay = |pixel: &Vector2<f32>| sight.holds(&(pixel + 2.0 * self.step_px), EDGE_PX);
        if will_stay(&self.point.fix.pixel) && !self.point.has_changed_size() {
            return false;
        }
        let next = fixation_points(sight, NEW_EDGE_PX, 2 * SPARES).into_iter().find(will_stay);
        next.map(|pixel| self.inherit(Point::cut(sight, pixel))).is_some()
    }
}

#[cfg(test)]
mod tests {
    use hopmap_testing::pattern::pattern;

    use super::*;

    /// The view slides, turns and closes in, and its exposure changes.
    fn ground_at(frame: usize, pixel: Vector2<f32>) -> Vector2<f32> {
        let time = frame as f32;
        Rotation2::new(0.01 * time) * (pixel - Vector2::repeat(128.0)) * (0.7 - 0.008 * time)
            + Vector2::new(5.0 * time, 0.0)
    }

    fn view(frame: usize) -> Raster<f32> {
        Raster::from_fn(256, 256, |x, y| {
            (1.0 - 0.01 * frame as f32) * pattern(ground_at(frame, Vector2::new(x as f32, y as f32)))
        })
    }

    #[test]
    fn a_target_is_held_through_inheritances_and_through_frames_of_other_ground() {
        for (resights, tolerance) in [(true, 0.3), (false, 3.0)] {
            let target_px = Vector2::new(215.0, 140.0);
            let (mut navigator, mut states) =
                (Navigator::designate(&view(0), Some(target_px), resights).unwrap().0, Vec::new());
            for frame in 1..22 {
                let elsewhere =
                    || Raster::from_fn(256, 256, |x, y| pattern(Vector2::new(y as f32 + 3000.0, x as f32) * 0.9));
                let seen = navigator.follow(&if [8, 9].contains(&frame) { elsewhere() } else { view(frame) });
                let miss = seen.target_px.map(|pixel| (ground_at(frame, pixel) - ground_at(0, target_px)).norm());
                assert!(miss.is_none_or(|miss| miss < tolerance), "{frame}: {miss:?}");
                states.push(seen.state);
            }
            assert!(
                states[7..10] == [State::Lost, State::Lost, State::Recovered] && states.contains(&State::Inherited),
                "{states:?}"
            );
            assert_eq!(states.iter().filter(|&&state| state == State::Lost).count(), 2);
        }
        assert!(Navigator::designate(&Raster::filled(256, 256, 0.5), None, true).is_none());
    }
}
