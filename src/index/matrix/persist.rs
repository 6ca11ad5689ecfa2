//! Saving and loading an index of matrices. Its lower bounds are computed again, which is quick.

use std::io::{Read, Seek, Write};
use std::path::Path;

use super::MatrixIndex;
use crate::error::{Error, Result};
use crate::file::{Reader, Writer, ensure};
use crate::index::Loader;
use crate::index::store::Store;
use crate::metric::Backend;
use crate::parallel::{Execution, is_brief};
use crate::proven::Ladder;
use crate::schatten::{Schatten, SchattenBounds, Shape};

impl MatrixIndex {
    /// Saves the index to one file, as [`Index::save`](crate::Index::save) does.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        Ok(self.sections()?.save(path.as_ref())?)
    }

    /// Writes the bytes that [`save`](Self::save) would.
    pub fn write(&self, out: impl Write) -> Result<()> {
        Ok(self.sections()?.write(out)?)
    }

    /// Reads a saved index into memory and verifies it. A [`Loader`] offers other ways.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Loader::new().load_matrices(path)
    }

    pub(crate) fn sections(&self) -> Result<Writer<'_>> {
        let mut file = Writer::default();
        file.words(
            b"MTRX",
            &[self.p().to_bits(), self.shape().1 as u64, self.ladder.is_some().into()],
        );
        self.store.write(&mut file);
        self.ladder.iter().for_each(|ladder| ladder.write(&mut file));
        Ok(file)
    }
}

impl Loader {
    /// Opens the file of a [`MatrixIndex`].
    pub fn load_matrices(&self, path: impl AsRef<Path>) -> Result<MatrixIndex> {
        self.assemble_matrices(self.open(path.as_ref())?)
    }

    /// Reads a stream that holds one [`MatrixIndex`] and nothing else, into memory.
    pub fn read_matrices(&self, stream: impl Read + Seek) -> Result<MatrixIndex> {
        self.assemble_matrices(Reader::new(stream, self.verify)?)
    }

    fn assemble_matrices(&self, mut file: Reader) -> Result<MatrixIndex> {
        if file.has(b"INDX") {
            return Err(Error::OtherIndex { stored: "Index" });
        }
        let [p, columns, has_scheme] = file.words(b"MTRX")?;
        let (p, store) = (f64::from_bits(p), Store::<f64>::read(&mut file)?);
        let (count, dim, columns) = (store.points().len(), store.dim, columns as usize);
        ensure(p >= 2.0 && dim.is_multiple_of(columns), "its p or shape is impossible")?;
        let shape = Shape { rows: dim / columns, columns };
        let norm = Schatten::new(Backend::active()?, p, shape);
        let ladder =
            (has_scheme != 0).then(|| Ladder::read(&mut file, count, &norm)).transpose()?;
        file.finish()?;
        let execution =
            self.threads.map_or(Execution::new(), |threads| Execution::new().threads(threads));
        let is_brief = is_brief(&[count, dim, shape.short_side()]);
        let lower_bounds =
            execution.run(is_brief, |work| SchattenBounds::build(store.points(), shape, work))?;
        Ok(MatrixIndex { norm, threads: self.threads, store, lower_bounds, ladder })
    }
}
