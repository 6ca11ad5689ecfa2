//! Matrices in the Schatten-p norm, whose Mazur map raises each singular value to the power a.
//!
//! Ricard (2015) proved that map Hölder continuous. `docs/matrices.md` proves the constants used
//! here.

use super::{MazurMap, Norm, Start};
use crate::schatten::Schatten;

impl Norm for Schatten {
    fn p(&self) -> f64 {
        self.p
    }

    fn dim(&self) -> usize {
        self.shape.len()
    }

    fn terms(&self) -> usize {
        self.shape.short_side()
    }

    fn with_p(&self, p: f64) -> Box<dyn Norm> {
        Box::new(Self::new(self.frobenius.backend(), p, self.shape))
    }

    fn distance(&self, a: &[f64], b: &[f64]) -> f64 {
        self.distance_within(a, b, f64::INFINITY).map_or(f64::INFINITY, |found| found.value())
    }

    fn mazur_map(&self, t: f64) -> Option<MazurMap> {
        let (a, shape) = (self.p / t, self.shape);
        let expansion = match (a, t) {
            (1.0, _) | (2.0.., 2.0) => 1.0,
            (2.0, _) => 1.5,
            _ => return None,
        };
        Some(MazurMap { a, expansion, apply: Box::new(move |x| shape.raise(x, a)) })
    }

    fn start(&self) -> Start<'_> {
        Start { metric: &self.frobenius, stretch: (self.terms() as f64).powf(0.5 - 1.0 / self.p) }
    }
}
