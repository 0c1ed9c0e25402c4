//! Matching blocks of 3 x 3 samples with the templates of the forms.

use hopmap_raster::Raster;
use rayon::prelude::*;

use super::forms::{Template, templates};
use super::normals::{CATEGORIES, Conformity};

/// The prior weight of ground that has none of the forms, as most ground does. Without this alternative, the least bad
/// template would be true wherever none fits.
const FORMLESS_WEIGHT: f32 = 30.0;

/// The conformities along one row of the image: a line of values for each grade and category.
type RowConformities = Vec<Vec<f32>>;

/// The truth of the wanted templates at each pixel, which is the paper's J. It is NaN within `step_px` of the border.
///
/// A template's likelihood is the product of the conformities of the block's nine samples with it. The truth is the
/// wanted templates' share of the sum over all. Each form has the same weight, which its directions share.
pub fn match_templates<const GRADES: usize>(
    image: &Raster<f32>,
    step_px: usize,
    is_wanted: impl Fn(&Template) -> bool + Sync,
    conformity_at: impl Fn(usize, usize) -> [Conformity; GRADES] + Sync,
) -> Raster<f32> {
    let width = image.width;
    let templates: Vec<Template> = templates().collect();
    let mut truth = image.map(|_| f32::NAN);
    let inner_rows = truth.values.par_chunks_mut(width).enumerate().take(image.height - step_px).skip(step_px);
    let new_buffers = || vec![vec![vec![0.0; width]; GRADES * CATEGORIES]; 3];
    inner_rows.for_each_init(new_buffers, |block_rows, (y, truth_row)| {
        for (lines, y) in block_rows.iter_mut().zip([y - step_px, y, y + step_px]) {
            for x in 0..width {
                for (line, conformity) in lines.iter_mut().zip(conformity_at(x, y).as_flattened()) {
                    line[x] = *conformity;
                }
            }
        }
        match_row::<GRADES>(block_rows, &templates, &is_wanted, step_px, &mut truth_row[step_px..width - step_px]);
    });
    truth
}

/// Fills `truths` for all blocks along a row at once, so that the inner loops run over whole lines.
fn match_row<const GRADES: usize>(
    block_rows: &[RowConformities],
    templates: &[Template],
    is_wanted: impl Fn(&Template) -> bool,
    step_px: usize,
    truths: &mut [f32],
) {
    let add = |sums: &mut [f32], terms: &[f32]| sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
    let mut wanted_sums = vec![0.0; truths.len()];
    let mut all_sums = vec![FORMLESS_WEIGHT; truths.len()];
    let mut likelihoods = vec![0.0; truths.len()];
    for template in templates {
        for grade in 0..GRADES {
            likelihoods.fill(1.0 / (GRADES * template.form.directions()) as f32);
            for (sample, category) in template.categories.iter().enumerate() {
                let (row, column) = (sample / 3, sample % 3);
                let line = &block_rows[row][grade * CATEGORIES + category][column * step_px..];
                likelihoods.iter_mut().zip(line).for_each(|(likelihood, conformity)| *likelihood *= conformity);
            }
            add(&mut all_sums, &likelihoods);
            if is_wanted(template) {
                add(&mut wanted_sums, &likelihoods);
            }
        }
    }
    for (truth, (wanted, all)) in truths.iter_mut().zip(wanted_sums.iter().zip(all_sums)) {
        *truth = wanted / all;
    }
}
