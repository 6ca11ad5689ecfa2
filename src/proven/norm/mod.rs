//! What the recursion needs of a norm: a distance, a Mazur map and a start.
//!
//! The paper closes by remarking that its covers serve any norm that has such a map. So the
//! recursion is written once over [`Norm`], of which there are two: l_p and Schatten-p.

mod matrix;
#[cfg(test)]
mod tests;
mod vector;

pub(crate) use vector::Lp;

use crate::metric::Metric;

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
