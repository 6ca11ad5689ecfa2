//! Eigenvalues of positive semidefinite matrices whose largest is at least 1.

use nalgebra::{DMatrix, DVector, Dyn, SymmetricEigen};

/// Beside a diagonal of at least 1, entries below this change no eigenvalue.
const NEGLIGIBLE: f64 = 1e-20;

/// nalgebra judges convergence against the diagonal, and near zero it iterates until products
/// underflow and its rotations are no longer orthogonal. Adding the identity keeps it from there.
fn lifted(mut gram: DMatrix<f64>) -> DMatrix<f64> {
    gram.apply(|x| *x = if x.abs() < NEGLIGIBLE { 0.0 } else { *x });
    (0..gram.nrows()).for_each(|at| gram[(at, at)] += 1.0);
    gram
}

pub(super) fn values(gram: DMatrix<f64>) -> DVector<f64> {
    lifted(gram).symmetric_eigenvalues().map(|value| (value - 1.0).max(0.0))
}

pub(super) fn decompose(gram: DMatrix<f64>) -> SymmetricEigen<f64, Dyn> {
    let mut eigen = lifted(gram).symmetric_eigen();
    eigen.eigenvalues.apply(|value| *value = (*value - 1.0).max(0.0));
    eigen
}
