//! The two coordinate types, each with its kernels.

use super::Backend;
use super::float::Float;
use super::kernel::{self, Kernel};

/// A coordinate type: `f32` or `f64`.
pub trait Scalar: HasKernel {}

/// Not generic, so that the kernels are compiled here once and not in each user's crate. Not
/// exported, which seals [`Scalar`].
pub trait HasKernel: Float {
    fn kernel(backend: Backend, p: f64) -> Box<dyn Kernel<Self>>;
}

macro_rules! scalar {
    ($type:ty) => {
        impl Scalar for $type {}

        impl HasKernel for $type {
            fn kernel(backend: Backend, p: f64) -> Box<dyn Kernel<Self>> {
                kernel::select(backend, p)
            }
        }
    };
}

scalar!(f32);
scalar!(f64);

pub(crate) fn widen<T: Scalar>(values: &[T]) -> Vec<f64> {
    values.iter().map(|value| value.wide()).collect()
}
