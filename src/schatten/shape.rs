//! Flattened matrices, and functions of their singular values.

use nalgebra::DMatrix;

use super::eigen;

/// Of a matrix that is stored row by row.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub rows: usize,
    pub columns: usize,
}

impl Shape {
    pub fn len(self) -> usize {
        self.rows * self.columns
    }

    /// The number of singular values.
    pub fn short_side(self) -> usize {
        self.rows.min(self.columns)
    }

    pub fn long_side(self) -> usize {
        self.rows.max(self.columns)
    }

    /// Where an entry of the [tall](Self::tall) matrix is stored.
    fn place(self, long: usize, short: usize) -> usize {
        if self.rows <= self.columns {
            short * self.columns + long
        } else {
            long * self.columns + short
        }
    }

    /// The matrix or its transpose, which has the same singular values, so that X'X is the smaller
    /// product. `entry` takes a place in the stored matrix.
    pub(super) fn tall(self, entry: impl Fn(usize) -> f64) -> DMatrix<f64> {
        DMatrix::from_fn(self.long_side(), self.short_side(), |long, short| {
            entry(self.place(long, short))
        })
    }

    /// Raises the singular values to the power `a`, which is at least 1: X (X'X)^((a-1)/2).
    pub fn raise(self, matrix: &mut [f64], a: f64) {
        let tall = self.tall(|at| matrix[at]);
        let largest = tall.amax();
        if a == 1.0 || largest == 0.0 || !tall.iter().all(|x| x.is_finite()) {
            return;
        }
        let scaled = &tall / largest;
        let mut gram = eigen::decompose(scaled.transpose() * scaled);
        gram.eigenvalues.apply(|square| *square = (largest * square.sqrt()).powf(a - 1.0));
        for (short, column) in (tall * gram.recompose()).column_iter().enumerate() {
            column.iter().enumerate().for_each(|(long, &x)| matrix[self.place(long, short)] = x);
        }
    }
}
