//! Semi-global matching (Hirschmüller, 2008): each pixel's best step of the sweep, given that its neighbours likely lie
//! as far off the surface.
//!
//! Six paths run down and up the image, straight and slanted, so that whole rows are done at once.

use super::sweep::Costs;
use crate::raster::Raster;
use crate::simd::vectorised;

/// The number of columns that each path moves with a row.
const SLANTS: [isize; 3] = [-2, 0, 2];
/// The penalties P1, for a neighbour one step away, and P2, for one further off. A pixel's own cost is at most 255.
/// Higher penalties cut rocks off.
const SLOPE_COST: u16 = 15;
const JUMP_COST: u16 = 120;
/// Rows are padded by the greatest slant on each side.
const PAD: usize = 2;
/// The cost of the steps beyond the sweep's ends, which no path takes.
const UNREACHABLE: u16 = 10_000;

/// Each pixel's best offset from the surface, in steps and fractions of a step.
pub fn best_offsets(costs: &Costs) -> Raster<f32> {
    let width = costs.rows.width;
    let steps = costs.steps;
    let height = costs.rows.height / steps;
    let mut totals = Raster::filled(width, height * steps, 0u16);
    let mut offsets = Raster::filled(width, height, 0.0);
    vectorised!({
        for is_downward in [true, false] {
            let mut paths = SLANTS.map(|_| [PathCosts::new(width, steps), PathCosts::new(width, steps)]);
            for k in 0..height {
                let y = if is_downward { k } else { height - 1 - k };
                let costs = &costs.rows.values[y * steps * width..];
                let totals = &mut totals.values[y * steps * width..][..steps * width];
                for ([before, now], slant) in paths.iter_mut().zip(SLANTS) {
                    now.advance(before, PAD.wrapping_add_signed(slant), costs, totals);
                    std::mem::swap(before, now);
                }
                if !is_downward {
                    pick_best(totals, offsets.row_mut(y));
                }
            }
        }
    });
    offsets
}

/// The costs of the cheapest paths that end in one row, padded all round.
struct PathCosts {
    costs: Raster<u16>,
    /// The least cost of each column, over all steps.
    least: Vec<u16>,
}

impl PathCosts {
    fn new(width: usize, steps: usize) -> Self {
        let costs =
            Raster::from_fn(
                width + 2 * PAD,
                steps + 2,
                |_, step| if step == 0 || step > steps { UNREACHABLE } else { 0 },
            );
        Self { costs, least: vec![0; width + 2 * PAD] }
    }

    /// Extends the paths of the row `before`, read from its column `from` on, and adds their costs to `totals`.
    #[inline(always)]
    fn advance(&mut self, before: &Self, from: usize, costs: &[u8], totals: &mut [u16]) {
        let width = self.least.len() - 2 * PAD;
        let least = &mut self.least[PAD..][..width];
        let least_before = &before.least[from..][..width];
        least.fill(UNREACHABLE);
        for (step, totals) in totals.chunks_exact_mut(width).enumerate() {
            let earlier = |k: usize| &before.costs.row(step + k)[from..][..width];
            let farther = earlier(0);
            let same = earlier(1);
            let nearer = earlier(2);
            let now = &mut self.costs.row_mut(step + 1)[PAD..][..width];
            let costs = &costs[step * width..][..width];
            for x in 0..width {
                now[x] = u16::from(costs[x])
                    + same[x].min(farther[x].min(nearer[x]) + SLOPE_COST).min(least_before[x] + JUMP_COST)
                    - least_before[x];
            }
            for x in 0..width {
                least[x] = least[x].min(now[x]);
                totals[x] += now[x];
            }
        }
    }
}

/// Finds each pixel's cheapest step, and the vertex of the parabola through it and its two neighbours.
#[inline(always)]
fn pick_best(totals: &[u16], offsets: &mut [f32]) {
    let width = offsets.len();
    let steps = totals.len() / width;
    // One word holds the cost, the distance from the middle step, and the step. So a tie stays on the surface.
    let mut best = vec![u32::MAX; width];
    for (step, totals) in totals.chunks_exact(width).enumerate() {
        let tag = (step.abs_diff(steps / 2) << 8 | step) as u32;
        best.iter_mut().zip(totals).for_each(|(best, &total)| *best = (*best).min(u32::from(total) << 16 | tag));
    }
    for (x, offset) in offsets.iter_mut().enumerate() {
        let step = (best[x] as usize & 0xff).clamp(1, steps - 2);
        let [farther, here, nearer] = [step - 1, step, step + 1].map(|step| f32::from(totals[step * width + x]));
        let fraction = (farther - nearer) / (2.0 * (farther + nearer - 2.0 * here)).max(1.0);
        *offset = step as f32 - (steps / 2) as f32 + fraction.clamp(-1.0, 1.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lone_false_match_yields_to_its_neighbours_and_an_edge_stays() {
        let cheapest = |x: usize, y: usize| {
            if (x, y) == (8, 9) {
                0
            } else if x < 20 {
                2
            } else {
                7
            }
        };
        let rows = Raster::from_fn(40, 20 * 9, |x, row| if row % 9 == cheapest(x, row / 9) { 20 } else { 110 });
        let offsets = best_offsets(&Costs { steps: 9, rows });
        assert_eq!([(8, 9), (17, 5), (23, 5)].map(|pixel| offsets[pixel].round()), [-2.0, -2.0, 3.0]);
    }
}
