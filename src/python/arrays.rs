//! Between NumPy arrays and the crate's types.

use numpy::ndarray::ArrayD;
use numpy::{
    Element, IntoPyArray, PyArray1, PyArrayDyn, PyReadonlyArray1, PyReadonlyArrayDyn,
    PyUntypedArrayMethods,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyTuple};

use crate::{Points, Scalar};

pub type Array<'py, T> = Bound<'py, PyArrayDyn<T>>;
pub type Flat<'py, T> = Bound<'py, PyArray1<T>>;
pub type PyIds<'py> = PyReadonlyArray1<'py, i64>;
/// Distances and ids.
pub type Table<'py> = (Array<'py, f64>, Array<'py, i64>);
/// Distances and ids end to end, and where each query's begin.
pub type Lists<'py> = (Flat<'py, f64>, Flat<'py, i64>, Flat<'py, i64>);

/// Their width and step.
type Windows = (usize, usize);

/// A C-ordered array of one row or of many, or a series with the width and step of its windows.
pub struct PyRows<'py, T: Element>(PyReadonlyArrayDyn<'py, T>, Option<Windows>);

/// The array of an argument that [`PyRows`] reads, and its windows' width and step if it has them.
pub fn unpack<'py>(rows: &Bound<'py, PyAny>) -> PyResult<(Bound<'py, PyAny>, Option<Windows>)> {
    if !rows.is_instance_of::<PyTuple>() {
        return Ok((rows.clone(), None));
    }
    rows.extract().map(|(series, width, step)| (series, Some((width, step))))
}

impl<'py, T: Scalar + Element> PyRows<'py, T> {
    pub fn new(rows: &Bound<'py, PyAny>) -> PyResult<Self> {
        let (array, windows) = unpack(rows)?;
        let array: PyReadonlyArrayDyn<T> = array.extract()?;
        if !(array.is_c_contiguous() && matches!(array.ndim(), 1 | 2)) {
            return Err(PyValueError::new_err("rows must be a C-ordered array of 1 or 2 axes"));
        }
        Ok(Self(array, windows))
    }

    pub fn points(&self) -> PyResult<Points<'_, T>> {
        Ok(match self.1 {
            Some((width, step)) => Points::windows(self.0.as_slice()?, width, step)?,
            None => Points::new(self.0.as_slice()?, self.0.shape()[self.0.ndim() - 1])?,
        })
    }

    /// An array with these axes for each row, and so with no first axis for a lone row.
    pub fn each<V: Element>(&self, axes: &[usize], values: Vec<V>) -> PyResult<Array<'py, V>> {
        let is_lone = self.0.ndim() == 1 && self.1.is_none();
        let rows = [self.points()?.len()];
        shaped(self.0.py(), [&rows[usize::from(is_lone)..], axes].concat(), values)
    }
}

fn shaped<V: Element>(py: Python<'_>, shape: Vec<usize>, values: Vec<V>) -> PyResult<Array<'_, V>> {
    let values = ArrayD::from_shape_vec(shape, values);
    Ok(values.map_err(|error| PyValueError::new_err(error.to_string()))?.into_pyarray(py))
}

/// Queries, or none for the stored rows.
pub struct PyQueries<'py, T: Element>(Option<PyRows<'py, T>>, Python<'py>);

impl<'py, T: Scalar + Element> PyQueries<'py, T> {
    pub fn new(queries: &Bound<'py, PyAny>) -> PyResult<Self> {
        Ok(Self((!queries.is_none()).then(|| PyRows::new(queries)).transpose()?, queries.py()))
    }

    pub fn points(&self) -> PyResult<Option<Points<'_, T>>> {
        self.0.as_ref().map(PyRows::points).transpose()
    }

    pub fn each<V: Element>(&self, axes: &[usize], values: Vec<V>) -> PyResult<Array<'py, V>> {
        let Some(rows) = &self.0 else {
            let count = values.len() / axes.iter().product::<usize>();
            return shaped(self.1, [&[count], axes].concat(), values);
        };
        rows.each(axes, values)
    }
}

pub fn slice<'a, T: Element>(array: &'a Option<PyReadonlyArray1<T>>) -> PyResult<Option<&'a [T]>> {
    Ok(array.as_ref().map(|array| array.as_slice()).transpose()?)
}

/// One radius, or else an array of one for each query.
pub fn radii<'py>(
    radius: &Bound<'py, PyAny>,
) -> PyResult<(f64, Option<PyReadonlyArray1<'py, f64>>)> {
    Ok(if radius.is_instance_of::<PyFloat>() {
        (radius.extract()?, None)
    } else {
        (0.0, Some(radius.extract()?))
    })
}

/// Evaluates `$body` with `$rows` bound to the array's rows, of whichever type it holds.
macro_rules! with_rows {
    ($array:expr, $rows:ident => $body:expr) => {
        if $crate::python::arrays::unpack($array)?.0.is_instance_of::<numpy::PyArrayDyn<f32>>() {
            let $rows = $crate::python::arrays::PyRows::<f32>::new($array)?;
            $body
        } else {
            let $rows = $crate::python::arrays::PyRows::<f64>::new($array)?;
            $body
        }
    };
}

pub(super) use with_rows;

/// Counts and row numbers as `int64`, which the crate's limits leave room for.
pub fn int64<N: TryInto<i64>>(numbers: impl IntoIterator<Item = N>) -> Vec<i64> {
    numbers.into_iter().map(|number| number.try_into().unwrap_or(i64::MAX)).collect()
}
