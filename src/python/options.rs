//! Python's arguments as calls of the crate's setters.

use std::str::FromStr;

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::{Builder, Error};

/// Sets each of a build's options whose value is a number, a word or a flag.
pub fn configured<'a>(
    mut builder: Builder<'a>,
    options: Option<&Bound<PyDict>>,
) -> PyResult<Builder<'a>> {
    for (name, value) in options.into_iter().flatten() {
        builder = match name.extract()? {
            "method" => builder.method(parsed(&value)?),
            "seed" => builder.seed(value.extract()?),
            "radius" => builder.radius(value.extract()?),
            "failure" => builder.failure(value.extract()?),
            "max_memory" => builder.max_memory(value.extract()?),
            "beta" => builder.beta(value.extract()?),
            "cover" => builder.cover(parsed(&value)?),
            "step" => builder.step(parsed(&value)?),
            "shortcuts" => builder.shortcuts(value.extract()?),
            "eta" => builder.eta(value.extract()?),
            _ => return Err(PyTypeError::new_err(format!("there is no option {name:?}"))),
        };
    }
    Ok(builder)
}

fn parsed<T: FromStr<Err = Error>>(word: &Bound<PyAny>) -> PyResult<T> {
    Ok(word.extract::<&str>()?.parse()?)
}

/// Calls each named setter whose argument of the same name was given.
macro_rules! set_given {
    ($target:expr, $($name:ident),+) => {{
        let target = $target;
        $(let target = $name.map_or(target, |value| target.$name(value));)+
        target
    }};
}

pub(super) use set_given;
