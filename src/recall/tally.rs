//! What a sample of queries says about their recall.

/// A group's recall may fall this far below the target.
pub(super) const ALLOWANCE: f64 = 0.01;
/// A measured recall must be good enough even if it is this many standard errors too high.
pub(super) const ERRORS: f64 = 2.0;
/// By luck alone, some of many equal groups look this many standard errors below them all.
pub(super) const LUCK: f64 = 1.5;

pub(super) fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (count, sum) = values.fold((0, 0.0), |(count, sum), value| (count + 1, sum + value));
    sum / f64::from(count.max(1))
}

#[derive(Clone, Copy)]
pub(super) struct Tally {
    pub mean: f64,
    /// The standard error of the mean.
    pub error: f64,
}

impl Tally {
    /// The error counts one miss that was not seen, or a flawless sample would vouch for anything.
    pub fn of(recalls: impl Iterator<Item = f64>, k: usize) -> Self {
        let add = |(count, sum, squares), recall: f64| {
            (count + 1.0, sum + recall, squares + recall * recall)
        };
        let (count, sum, squares): (f64, f64, f64) = recalls.fold((0.0, 0.0, 0.0), add);
        let mean = sum / count.max(1.0);
        Self {
            mean,
            error: ((squares - sum * mean).max(0.0) + 1.0 / k as f64).sqrt() / count.max(1.0),
        }
    }

    pub fn less(self, errors: f64) -> f64 {
        self.mean - errors * self.error
    }

    pub fn plus(self, errors: f64) -> f64 {
        self.less(-errors)
    }
}

/// Whether cases with these recalls meet the target as a whole, and so does every run of `part`.
pub(crate) fn serves_all(recalls: &[f64], part: usize, k: usize, recall: f64) -> bool {
    let tally = |recalls: &[f64]| Tally::of(recalls.iter().copied(), k);
    let whole = tally(recalls);
    let mut runs =
        recalls.windows(part).step_by(part.div_ceil(4)).chain(recalls.rchunks(part).take(1));
    // The runs are many, so luck reaches further among them.
    whole.less(ERRORS) >= recall && runs.all(|run| serves(tally(run), whole.mean, recall, ERRORS))
}

/// Whether a group gets the recall, within the allowance. It is charged for its error only as far
/// as it stands out from the whole by more than `luck`, and otherwise gets the benefit of the doubt.
/// Else every sample would pay for its unluckiest group.
pub(super) fn serves(group: Tally, whole: f64, recall: f64, luck: f64) -> bool {
    let standing_out = (whole - group.mean) / group.error - luck;
    group.less(standing_out.clamp(1.0 - luck, ERRORS)) >= recall - ALLOWANCE
}
