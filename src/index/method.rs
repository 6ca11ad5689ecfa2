//! The methods, by name.

use std::str::FromStr;

use crate::error::{Error, Result};

/// The kind of promise that an index gives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// As [`Graph`](Self::Graph), but builds a graph only where it beats exact search.
    #[default]
    Auto,
    /// The true neighbours.
    Exact,
    /// A recall that the caller names, met by whichever of a graph and exact search does less work.
    Graph,
    /// The paper's scheme: a proven factor and failure probability, at one p >= 2.
    Mazur,
    /// Indyk's tree: a proven factor at one p >= 1 and one radius, in time poly(d log n).
    Indyk,
    /// Average-distortion sketches: a proven factor of the nearest distance, at one finite p >= 1.
    Sketch,
}

impl Method {
    /// A method's number in a file is its place here, so this list only grows at its end.
    pub(super) const ALL: [Self; 6] =
        [Self::Auto, Self::Exact, Self::Graph, Self::Mazur, Self::Indyk, Self::Sketch];

    /// The name in lower case, which `parse` reads back.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Exact => "exact",
            Self::Graph => "graph",
            Self::Mazur => "mazur",
            Self::Indyk => "indyk",
            Self::Sketch => "sketch",
        }
    }

    pub(super) fn is_proven(self) -> bool {
        match self {
            Self::Auto | Self::Exact | Self::Graph => false,
            Self::Mazur | Self::Indyk | Self::Sketch => true,
        }
    }

    pub(super) fn refuses(self, what: &'static str, instead: &'static str) -> Error {
        Error::Unsupported { what, method: self.name(), instead }
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|method| method.name() == name).ok_or_else(|| Error::Argument {
            name: "method",
            expected: format!("one of {:?}", Self::ALL.map(Self::name)),
            received: format!("{name:?}"),
        })
    }
}
