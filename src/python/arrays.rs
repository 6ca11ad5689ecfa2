//! Between NumPy arrays and the crate's types.

use numpy::ndarray::ArrayD;
use numpy::{Element, IntoPyArray, PyArrayDyn, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::{Points, Scalar};

pub type Array<'py, T> = Bound<'py, PyArrayDyn<T>>;

/// A C-ordered array of one row or of many.
pub struct Rows<'py, T: Element>(PyReadonlyArrayDyn<'py, T>);

impl<'py, T: Scalar + Element> Rows<'py, T> {
    pub fn new(array: &Bound<'py, PyAny>) -> PyResult<Self> {
        let array: PyReadonlyArrayDyn<T> = array.extract()?;
        if !(array.is_c_contiguous() && matches!(array.ndim(), 1 | 2)) {
            return Err(PyValueError::new_err("rows must be a C-ordered array of 1 or 2 axes"));
        }
        Ok(Self(array))
    }

    pub fn points(&self) -> PyResult<Points<'_, T>> {
        Ok(Points::new(self.0.as_slice()?, self.0.shape()[self.0.ndim() - 1])?)
    }

    /// An array with these axes for each row, and so with no first axis for a lone row.
    pub fn each<V: Element>(&self, axes: &[usize], values: Vec<V>) -> PyResult<Array<'py, V>> {
        let shape = [&self.0.shape()[..self.0.ndim() - 1], axes].concat();
        let values = ArrayD::from_shape_vec(shape, values);
        Ok(values
            .map_err(|error| PyValueError::new_err(error.to_string()))?
            .into_pyarray(self.0.py()))
    }
}

/// Evaluates `$body` with `$rows` bound to the array's rows, of whichever type it holds.
macro_rules! with_rows {
    ($array:expr, $rows:ident => $body:expr) => {
        if $array.is_instance_of::<numpy::PyArrayDyn<f32>>() {
            let $rows = $crate::python::arrays::Rows::<f32>::new($array)?;
            $body
        } else {
            let $rows = $crate::python::arrays::Rows::<f64>::new($array)?;
            $body
        }
    };
}

pub(super) use with_rows;

/// Counts and row numbers as `int64`, which the crate's limits leave room for.
pub fn int64<N: TryInto<i64>>(numbers: impl IntoIterator<Item = N>) -> Vec<i64> {
    numbers.into_iter().map(|number| number.try_into().unwrap_or(i64::MAX)).collect()
}
