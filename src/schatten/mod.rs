//! The Schatten-p distance between matrices: the l_p norm of their difference's singular values.

mod bounds;
mod eigen;
mod shape;
#[cfg(test)]
mod tests;

pub(crate) use bounds::SchattenBounds;
pub(crate) use shape::Shape;

use crate::metric::{Backend, Distance, Metric, TOLERANCE};

/// For p from 2 to infinity.
pub(crate) struct Schatten {
    pub p: f64,
    pub shape: Shape,
    /// The same norm at p = 2, which needs no singular values.
    pub frobenius: Metric<f64>,
}

impl Schatten {
    pub fn new(backend: Backend, p: f64, shape: Shape) -> Self {
        Self { p, shape, frobenius: Metric::on(backend, 2.0) }
    }

    /// The distance, if it is at most `limit`.
    ///
    /// The squared singular values of a difference D are the eigenvalues of G = D'D, so the sum of
    /// their j-th powers is tr G^j. That gives even p directly, and a lower bound for any other.
    pub fn distance_within(&self, a: &[f64], b: &[f64], limit: f64) -> Option<Distance> {
        // Halved if they must be, since finite entries can be infinitely far apart.
        let scale = if self.frobenius.largest_gap(a, b).is_finite() { 1.0 } else { 0.5 };
        let mut gaps = self.shape.tall(|at| scale * a[at] - scale * b[at]);
        let largest = gaps.amax();
        if largest == 0.0 || !largest.is_finite() {
            return (largest <= limit).then_some(Distance::new(largest));
        }
        gaps /= largest;
        let gram = gaps.transpose() * &gaps;
        let (half, mut traces) =
            (self.p / 2.0, vec![gram.nrows() as f64, gram.trace(), gram.norm_squared()]);
        if half != 1.0 && half != 2.0 {
            let square = &gram * &gram;
            traces.extend([gram.dot(&square), square.norm_squared()]);
        }
        let norm = match half {
            1.0 | 2.0 | 3.0 | 4.0 => traces[half as usize].powf(1.0 / self.p),
            _ if largest * least_norm(&traces, half).sqrt() > limit * (1.0 + TOLERANCE) => {
                return None;
            }
            _ => {
                let squares = eigen::values(gram);
                let top = squares.max();
                let powers = squares.iter().map(|square| (square / top).powf(half));
                top.sqrt() * powers.sum::<f64>().powf(1.0 / self.p)
            }
        };
        Some(Distance::product(largest, norm / scale)).filter(|found| found.value() <= limit)
    }
}

/// A lower bound on the l_q norm of some positive numbers, from the sums of their powers 0, 1, 2
/// and so on. The logarithm of such a sum is convex in the power, so it lies above the line through
/// any two neighbouring sums, except between them.
fn least_norm(sums: &[f64], q: f64) -> f64 {
    let lines =
        sums.windows(2).zip(0..).filter(|&(_, j)| q <= f64::from(j) || q >= f64::from(j + 1));
    let bound = |(pair, j): (&[f64], u8)| {
        let slope = (pair[1] / pair[0]).ln();
        (slope + (pair[0].ln() - f64::from(j) * slope) / q).exp()
    };
    lines.map(bound).fold(0.0, f64::max)
}
