//! Semi-global matching: each pixel's best step, given that its neighbours likely lie as far off the surface.
//!
//! Six paths run down and up the image, straight and slanted, so that whole rows are done at once.

use super::sweep::Costs;
use crate::raster::Raster;
use crate::simd::vectorised;

/// Columns that a path moves with each row.
const SLANTS: [isize; 3] = [-2, 0, 2];
/// For a neighbour one step away, and for one further off, where a pixel's own cost is at most 255. Higher ones cut rocks off.
const SLOPE_COST: u16 = 15;
const JUMP_COST: u16 = 120;
const PAD: usize = 2;
const NEVER: u16 = 10_000;

/// Steps from the surface, with a fraction.
pub fn best_offsets(costs: &Costs) -> Raster<f32> {
    let (width, steps) = (costs.rows.width, costs.steps);
    let height = costs.rows.height / steps;
    let mut totals = Raster::filled(width, height * steps, 0u16);
    let mut offsets = Raster::filled(width, height, 0.0);
    vectorised!({
        for is_downward in [true, false] {
            let mut paths = SLANTS.map(|_| [Front::new(width, steps), Front::new(width, steps)]);
            for k in 0..height {
                let y = if is_downward { k } else { height - 1 - k };
                let (costs, totals) =
                    (&costs.rows.values[y * steps * width..], &mut totals.values[y * steps * width..][..steps * width]);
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
struct Front {
    costs: Raster<u16>,
    least: Vec<u16>,
}

impl Front {
    fn new(width: usize, steps: usize) -> Self {
        let costs =
            Raster::from_fn(width + 2 * PAD, steps + 2, |_, step| if step == 0 || step > steps { NEVER } else { 0 });
        Self { costs, least: vec![0; width + 2 * PAD] }
    }

    #[inline(always)]
    fn advance(&mut self, before: &Self, from: usize, costs: &[u8], totals: &mut [u16]) {
        let width = self.least.len() - 2 * PAD;
        let (least, floor) = (&mut self.least[PAD..][..width], &before.least[from..][..width]);
        least.fill(NEVER);
        for (step, totals) in totals.chunks_exact_mut(width).enumerate() {
            let earlier = |k: usize| &before.costs.row(step + k)[from..][..width];
            let (farther, same, nearer) = (earlier(0), earlier(1), earlier(2));
            let (now, costs) = (&mut self.costs.row_mut(step + 1)[PAD..][..width], &costs[step * width..][..width]);
            for x in 0..width {
                now[x] = u16::from(costs[x])
                    + same[x].min(farther[x].min(nearer[x]) + SLOPE_COST).min(floor[x] + JUMP_COST)
                    - floor[x];
            }
            for x in 0..width {
                least[x] = least[x].min(now[x]);
                totals[x] += now[x];
            }
        }
    }
}

#[inline(always)]
fn pick_best(totals: &[u16], offsets: &mut [f32]) {
    let (width, steps) = (offsets.len(), totals.len() / offsets.len());
    // The cost, then the distance from the middle, so that a tie stays on the surface; then the step.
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
