use proptest::collection::vec;
use proptest::prelude::{Strategy, proptest};
use proptest::sample::select;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

/// A fresh A* search in floating point, which shares no code with the planner: the cost, and the cells expanded.
/// Of equal estimates it takes the one nearest the goal, which spares it the most.
fn a_star(costs: &Raster<f32>, start: Cell, goal: Cell) -> (Option<f64>, usize) {
    let rest = |(x, y): Cell| {
        let [across, down] = [x.abs_diff(goal.0) as f64, y.abs_diff(goal.1) as f64];
        across.max(down) + (2f64.sqrt() - 1.0) * across.min(down)
    };
    let entry = |cost: f64, cell| Reverse((((cost + rest(cell)) * 1e7).round() as u64, rest(cell).to_bits(), cell));
    let (mut best, mut is_done) = (costs.map(|_| f64::INFINITY), costs.map(|_| false));
    let (mut open, mut expansions) = (BinaryHeap::from([entry(0.0, start)]), 0);
    best[start] = 0.0;
    while let Some(Reverse((_, _, cell))) = open.pop() {
        if cell == goal {
            return (costs[goal].is_finite().then_some(best[goal]), expansions);
        } else if std::mem::replace(&mut is_done[cell], true) {
            continue;
        }
        expansions += 1;
        for y in cell.1.saturating_sub(1)..(cell.1 + 2).min(costs.height) {
            for x in cell.0.saturating_sub(1)..(cell.0 + 2).min(costs.width) {
                let length = ((x.abs_diff(cell.0) + y.abs_diff(cell.1)) as f64).sqrt();
                let cost = best[cell] + length * f64::from(costs[cell] + costs[(x, y)]) / 2.0;
                if cost < best[(x, y)] - 1e-9 && (costs[(x, cell.1)] + costs[(cell.0, y)]).is_finite() {
                    best[(x, y)] = cost;
                    open.push(entry(cost, (x, y)));
                }
            }
        }
    }
    (None, expansions)
}

fn assert_same_cost(planned: Option<f64>, fresh: Option<f64>) {
    assert_eq!(planned.is_some(), fresh.is_some());
    assert!(planned.zip(fresh).is_none_or(|(planned, fresh)| (planned - fresh).abs() < 1e-5), "{planned:?} {fresh:?}");
}

fn any_cost() -> impl Strategy<Value = f32> {
    select(&[1.0, 1.0, 1.5, 7.25, f32::INFINITY])
}

fn any_cell() -> impl Strategy<Value = Cell> {
    (0..23_usize, 0..17_usize)
}

proptest! {
    #![proptest_config(hopmap_testing::cases(150))]

    /// Each round has a place to jump to, and the cells that change.
    #[test]
    fn after_any_changes_and_moves_the_mended_plan_costs_what_a_fresh_search_finds(
        values in vec(any_cost(), 23 * 17),
        (mut here, goal) in (any_cell(), any_cell()),
        rounds in vec((any_cell(), vec((any_cell(), any_cost()), 12)), 20),
    ) {
        let mut costs = Raster { width: 23, height: 17, values };
        let mut planner = Planner::new(&costs, here, goal);
        for (round, (elsewhere, changes)) in rounds.into_iter().enumerate() {
            let plan = planner.plan();
            assert_same_cost(plan.as_ref().map(|plan| plan.1), a_star(&costs, here, goal).0);
            if let Some((path, total)) = &plan {
                let step =
                    |ends: &[Cell]| planner.step(ends[0], ends[1]).unwrap() as f64 / least_cost((0, 0), (1, 0)) as f64;
                assert!(path.last() == Some(&goal) && (path.windows(2).map(step).sum::<f64>() - total).abs() < 1e-9);
            }
            here = plan.and_then(|plan| plan.0.get(1).copied()).filter(|_| round % 5 > 0).unwrap_or(elsewhere);
            planner.move_to(here);
            for (cell, cost) in changes {
                costs[cell] = cost;
                planner.set_cost(cell, cost);
            }
        }
    }
}

/// A* searches again only when a cell has changed. Where unknown ground costs no more than the best, its estimate is
/// exact beyond the rover's sight, and it has little to search.
#[test]
fn a_drive_over_unknown_ground_takes_far_fewer_expansions_than_fresh_searches() {
    for (unknown, least_ratio) in [(1.5, 5), (1.0, 2)] {
        let (random, mut truth) = (&mut ChaCha8Rng::seed_from_u64(1), Raster::filled(512, 512, 1.0));
        for _ in 0..500 {
            let (left, top) = (random.random_range(12..460), random.random_range(12..460));
            let (width, height) = [(30, 2), (2, 30), (7, 7)][random.random_range(0..3)];
            (0..width * height).for_each(|k| truth[(left + k % width, top + k / width)] = f32::INFINITY);
        }
        let (mut known, mut here, goal) = (truth.map(|_| unknown), (5, 40), (505, 470));
        let (mut planner, mut fresh_expansions) = (Planner::new(&known, here, goal), 0);
        while here != goal {
            let sight = |at: usize| at.saturating_sub(10)..(at + 11).min(512);
            let seen = sight(here.1).flat_map(|y| sight(here.0).map(move |x| (x, y)));
            let changed: Vec<Cell> = seen.filter(|&cell| known[cell] != truth[cell]).collect();
            for &cell in &changed {
                known[cell] = truth[cell];
                planner.set_cost(cell, truth[cell]);
            }
            let (path, cost) = planner.plan().unwrap();
            if !changed.is_empty() {
                let (fresh, expansions) = a_star(&known, here, goal);
                assert_same_cost(Some(cost), fresh);
                fresh_expansions += expansions;
            }
            here = path[1];
            planner.move_to(here);
        }
        println!("unknown ground at {unknown}: D* Lite {}, A* {fresh_expansions}", planner.expansions);
        assert!(fresh_expansions >= least_ratio * planner.expansions);
    }
}
