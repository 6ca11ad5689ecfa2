//! What the recursion needs of a norm: a distance, a Mazur map and a start.
//!
//! The paper closes by remarking that its covers serve any norm that has such a map. So the
//! recursion is written once over [`Norm`], of which there are two: l_p and Schatten-p.

#[cfg(test)]
mod tests;

use crate::metric::{Backend, Metric};
use crate::schatten::Schatten;

/// The l_p norm of some terms of a point: its coordinates, say, or its singular values.
pub(crate) trait Norm: Send + Sync {
    fn p(&self) -> f64;

    /// The numbers that make up a point.
    fn dim(&self) -> usize;

    /// By Hölder's inequality, lowering the exponent to t raises a norm at most
    /// terms^(1/t - 1/p) times.
    fn terms(&self) -> usize;

    /// The same terms under another exponent, of at least 2.
    fn with_p(&self, p: f64) -> Box<dyn Norm>;

    fn distance(&self, a: &[f64], b: &[f64]) -> f64;

    /// The map into `with_p(t)`, or none if its inequalities are not proven there.
    fn mazur_map(&self, t: f64) -> Option<MazurMap>;

    fn start(&self) -> Start<'_>;
}

/// A map M from the exponent p to t such that, with a = p / t and h = |x - y|_p,
///
/// ```text
/// 2^(1-a) h^a  <=  |Mx - My|_t  <=  expansion ((|x|_p + h)^a - |x|_p^a).
/// ```
pub(crate) struct MazurMap {
    pub a: f64,
    pub expansion: f64,
    pub apply: Box<InPlace>,
}

type InPlace = dyn Fn(&mut [f64]) + Send + Sync;

/// An l_q metric on a point's numbers, in which grids and trees can find a first row:
/// |x| <= |x|_q <= stretch |x|.
pub(crate) struct Start<'a> {
    pub metric: &'a Metric<f64>,
    pub stretch: f64,
}

/// Vectors in l_p, whose Mazur map raises each coordinate to the power a and keeps its sign.
pub(crate) struct Lp {
    metric: Metric<f64>,
    dim: usize,
}

impl Lp {
    pub fn new(backend: Backend, p: f64, dim: usize) -> Self {
        Self { metric: Metric::on(backend, p), dim }
    }
}

impl Norm for Lp {
    fn p(&self) -> f64 {
        self.metric.p()
    }

    fn dim(&self) -> usize {
        self.dim
    }

    fn terms(&self) -> usize {
        self.dim
    }

    fn with_p(&self, p: f64) -> Box<dyn Norm> {
        Box::new(Self::new(self.metric.backend(), p, self.dim))
    }

    fn distance(&self, a: &[f64], b: &[f64]) -> f64 {
        self.metric.distance(a, b)
    }

    fn mazur_map(&self, t: f64) -> Option<MazurMap> {
        let a = self.p() / t;
        let power = Metric::<f64>::on(self.metric.backend(), a);
        Some(MazurMap { a, expansion: 1.0, apply: Box::new(move |x| power.signed_power(x)) })
    }

    fn start(&self) -> Start<'_> {
        Start { metric: &self.metric, stretch: 1.0 }
    }
}

/// Matrices in the Schatten-p norm, whose Mazur map raises each singular value to the power a.
///
/// Ricard (2015) proved that map Hölder continuous. `docs/matrices.md` proves the constants used
/// here.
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
