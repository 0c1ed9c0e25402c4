//! What is believed of each stated number before the frames are seen, and what the frames make of that.

use hopmap_data::calibration::CameraPrior;
use hopmap_data::stated::{Number, Numbers};

use crate::adjust::gaussian::Gaussian;
use crate::adjust::hypotheses::{self, Finding, Hypothesis, widened};
use crate::bundle::{Quantity, Review};

/// The odds that a stated number is wrong.
const WRONG_ODDS: f64 = 0.01;
/// A body's gravity and a clock's rate are less often wrong than an instrument, so that is blamed if either would do.
const WRONG_STANDARD_ODDS: f64 = WRONG_ODDS / 3.0;
/// The errors of calibrations have a long tail: with these odds, a part is off by this factor times its sigma. A normal
/// prior alone would pull such a part back by more than its estimate's sigma.
const FAR_ODDS: f64 = 0.1;
const FAR_FACTOR: f64 = 4.0;
/// No calibration is exact. An error under this share of its sigmas is no reason to give it up.
const NEGLIGIBLE_SHARE: f64 = 0.1;
/// Chance moves the scale by so many sigmas in one hop of 370.
const HARMFUL_SIGMAS: f64 = 3.0;
/// The review's priors are this many times as wide as any that is tried.
const WIDE_FACTOR: f64 = 2.0;

/// Four kinds of sigma for every number. One that has none takes no part.
#[derive(Clone)]
pub struct Beliefs {
    /// Of errors that are always estimated.
    pub estimated: Numbers,
    /// Of errors that are taken as zero unless the frames show them, since that gives a more exact result where they
    /// are zero. The result's sigmas allow for them either way.
    pub possible: Numbers,
    /// Of errors that the frames cannot tell from their own flaws. They are always taken as zero, and allowed for.
    pub hidden: Numbers,
    /// Of mistakes, such as a wrong digit or another camera's calibration.
    pub gross: Numbers,
}

/// One way to explain what the frames show.
pub struct Explanation {
    pub number: Number,
    /// Whether it takes the number for a mistake.
    pub is_gross: bool,
    /// The errors, if this is the true one.
    pub errors: Gaussian,
}

pub struct Judgement {
    /// The sigmas to adjust with.
    pub sigmas: Numbers,
    /// The same with every possible error allowed for, and the errors under them.
    pub allowing: Numbers,
    pub errors: Gaussian,
    /// For each misfit, the explanation that was accepted and those that cannot be ruled out.
    pub misfits: Vec<Vec<Explanation>>,
}

impl Beliefs {
    /// `is_kept_if_it_fits` is false for a camera that is only a guess.
    pub fn of_lens(prior: &CameraPrior, is_kept_if_it_fits: bool) -> Self {
        let (none, sigmas) = (Numbers::ZERO, Numbers::ZERO.with_lens(&prior.sigmas));
        let (estimated, possible) = if is_kept_if_it_fits { (none, sigmas) } else { (sigmas, none) };
        Self { estimated, possible, hidden: none, gross: none.with_lens(&prior.gross_sigmas()) }
    }

    pub fn wide(&self) -> Numbers {
        self.allowed().zip_map(&self.gross, |allowed, gross| WIDE_FACTOR * allowed.max(gross))
    }

    /// The sigmas if nothing is a mistake.
    pub fn allowed(&self) -> Numbers {
        self.estimated.zip_map(&self.possible, f64::max).zip_map(&self.hidden, f64::max)
    }

    pub fn judge(&self, review: &Review) -> Option<Judgement> {
        let (names, hypotheses): (Vec<(Number, bool)>, Vec<Hypothesis>) = self.hypotheses(review).into_iter().unzip();
        let if_right =
            self.estimated.zip_map(&self.possible.only(Number::Lens), |own, lens| own.max(NEGLIGIBLE_SHARE * lens));
        let mut findings = hypotheses::test(&review.estimate, &review.listed(&if_right), &hypotheses);
        let mut accepted: Vec<usize> = findings.iter().map(|finding| finding.accepted).collect();
        let sigmas =
            |base: &Numbers, set: &[usize]| widened(&review.listed(base), set.iter().map(|&it| &hypotheses[it]));
        if let Some(lens) = names.iter().position(|(number, _)| *number == Number::Lens)
            && !accepted.iter().any(|&index| names[index].0.is_of_lens())
            && moves_scale(
                review,
                &sigmas(&if_right, &accepted),
                &sigmas(&if_right, &[&accepted[..], &[lens]].concat()),
            )
        {
            accepted.push(lens);
            findings.push(Finding { accepted: lens, rivals: Vec::new() });
        }
        let explanations = |Finding { accepted: own, rivals }: &Finding| {
            let explanation = |&index: &usize| {
                let set: Vec<usize> = accepted.iter().map(|it| if it == own { index } else { *it }).collect();
                let (number, is_gross) = names[index];
                Some(Explanation { number, is_gross, errors: review.estimate.under(&sigmas(&self.allowed(), &set))? })
            };
            [own].into_iter().chain(rivals).map(explanation).collect::<Option<Vec<_>>>()
        };
        let [own, allowing] = [self.estimated, self.allowed()].map(|base| sigmas(&base, &accepted));
        Some(Judgement {
            sigmas: review.numbers(|k| own[k]),
            allowing: review.numbers(|k| allowing[k]),
            errors: review.estimate.under(&allowing)?,
            misfits: findings.iter().map(explanations).collect::<Option<_>>()?,
        })
    }

    /// Each has its number, and whether it takes that for a mistake.
    fn hypotheses(&self, review: &Review) -> Vec<((Number, bool), Hypothesis)> {
        let mut all = Vec::new();
        let mut add = |number: Number, is_gross: bool, sigmas: Numbers, odds: f64| {
            if sigmas[number].iter().any(|sigma| *sigma > 0.0) {
                all.push(((number, is_gross), Hypothesis { sigmas: review.listed(&sigmas), odds }));
            }
        };
        let of_lens = self.possible.only(Number::Lens);
        for number in Number::ALL.into_iter().chain(Number::of_mounted()) {
            let gross = self.gross.only(number);
            match number {
                // A launch moves a lens as often as not.
                Number::Lens => add(number, false, of_lens, 1.0),
                // A calibration that is wrong in one part is not trusted in the others.
                _ if number.is_of_lens() => {
                    let far = self.allowed().zip_map(&gross, |usual, gross| gross.min(FAR_FACTOR * usual));
                    add(number, false, far.zip_map(&of_lens, f64::max), FAR_ODDS);
                    add(number, true, gross.zip_map(&of_lens, f64::max), WRONG_ODDS);
                }
                Number::Gravity | Number::ClockRate => add(number, true, gross, WRONG_STANDARD_ODDS),
                _ => {
                    add(number, false, self.possible.only(number), 1.0);
                    add(number, true, gross, WRONG_ODDS);
                }
            }
        }
        all
    }
}

/// A lens that passes as a whole may still be off in the one way that matters. This is Hausman's test of whether the
/// wider priors change the scale by more than chance.
fn moves_scale(review: &Review, narrow_sigmas: &[f64], wide_sigmas: &[f64]) -> bool {
    let row = review.row_of(Quantity::Scale);
    let Some((narrow, wide)) = review.estimate.under(narrow_sigmas).zip(review.estimate.under(wide_sigmas)) else {
        return false;
    };
    row < wide.mean.len()
        && (wide.mean[row] - narrow.mean[row]).powi(2)
            > HARMFUL_SIGMAS.powi(2) * (wide.sigma(row).powi(2) - narrow.sigma(row).powi(2))
}

impl Judgement {
    pub fn contradicts_lens(&self) -> bool {
        self.misfits.iter().any(|explanations| explanations[0].number.is_of_lens())
    }

    /// The root of the summed squares of these quantities, under whichever explanation makes it largest.
    pub fn worst_error(&self, first_row: usize, count: usize) -> f64 {
        let all = [&self.errors].into_iter().chain(self.misfits.iter().flatten().map(|it| &it.errors));
        let squares = all.map(|errors| (first_row..first_row + count).map(|row| errors.mean_square(row)).sum::<f64>());
        squares.fold(0.0, f64::max).sqrt()
    }
}
