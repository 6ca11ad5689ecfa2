//! Vectors in l_p, whose Mazur map raises each coordinate to the power a and keeps its sign.

use super::{MazurMap, Norm, Start};
use crate::metric::{Backend, Metric};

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
