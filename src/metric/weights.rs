//! Column weights: the distance (sum w_i |x_i - y_i|^p)^(1/p).

use std::sync::Arc;

use super::{Backend, Metric, Scalar};
use crate::error::{Error, Result, require};

/// Gaps are scaled after the subtraction. Storing scaled rows would be faster, but their rounding
/// would swamp the distance between close rows.
pub(super) struct Weights {
    pub scales: Arc<[f64]>,
    pub plain: Metric<f64>,
    pub origin: Vec<f64>,
}

impl Weights {
    pub fn new(backend: Backend, p: f64, scales: Arc<[f64]>) -> Self {
        Self { plain: Metric::on(backend, p), origin: vec![0.0; scales.len()], scales }
    }

    pub fn gaps<T: Scalar>(&self, a: &[T], b: &[T]) -> Vec<f64> {
        let gap = |((a, b), scale): ((&T, &T), &f64)| {
            ((a.wide() - b.wide()).abs().min(f64::MAX) * scale).min(f64::MAX)
        };
        a.iter().zip(b).zip(&*self.scales).map(gap).collect()
    }
}

/// The factors w^(1/p) by which the columns' gaps are scaled.
pub(crate) fn scales_for(weights: &[f64], p: f64, dim: usize) -> Result<Arc<[f64]>> {
    if weights.len() != dim {
        return Err(Error::Dimension { name: "weights", expected: dim, received: weights.len() });
    }
    let scale = |(column, &weight): (usize, &f64)| {
        let received = format_args!("{weight} in column {column}");
        require(weight >= 0.0 && weight.is_finite(), "weights", "finite and at least 0", received)?;
        let scale = if weight == 0.0 { 0.0 } else { weight.powf(1.0 / p) };
        let fits = weight == 0.0 || (1e-100..1e100).contains(&scale);
        require(fits, "weights", "such that w^(1/p) is 0 or from 1e-100 to 1e100", received)
            .map(|()| scale)
    };
    weights.iter().enumerate().map(scale).collect()
}
