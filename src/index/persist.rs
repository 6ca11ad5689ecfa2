//! Saving and loading an index.

use std::fs::File;
use std::io::{Read, Seek, Write};
use std::path::Path;

use super::store::Store;
use super::texts::Texts;
use super::update::Drift;
use super::{Index, Method};
use crate::error::{Error, Result};
use crate::file::{Reader, Writer, ensure};
use crate::graph::Graph;
use crate::memory;
use crate::metric::{Backend, MIN_P, Metric, Scalar};
use crate::parallel::check_threads;
use crate::proven::{Indyk, Ladder, Lp, Proven, Sketch};
use crate::recall::Calibrator;
use crate::tree::Forest;

impl<T: Scalar> Index<T> {
    /// Saves the index to one file, atomically and synced: whatever goes wrong, `path` holds either
    /// what it held before or the whole index.
    ///
    /// ```
    /// use lpann::{Builder, Index, Points};
    ///
    /// let path = std::env::temp_dir().join(format!("example-{}.lpann", std::process::id()));
    /// Builder::new(4.0).build(Points::new(&[1.0_f32, 2.0], 2)?)?.save(&path)?;
    /// assert_eq!(Index::<f32>::load(&path)?.get(&[0])?, [1.0, 2.0]);
    /// # std::fs::remove_file(path)?;
    /// # Ok::<(), lpann::Error>(())
    /// ```
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        Ok(self.sections()?.save(path.as_ref())?)
    }

    /// Writes the bytes that [`save`](Self::save) would.
    pub fn write(&self, out: impl Write) -> Result<()> {
        Ok(self.sections()?.write(out)?)
    }

    /// Reads a saved index into memory and verifies it. A [`Loader`] offers other ways.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Loader::new().load(path)
    }

    pub(crate) fn sections(&self) -> Result<Writer<'_>> {
        let mut file = Writer::default();
        let method = Method::ALL.iter().take_while(|&&method| method != self.method).count();
        let [precision, method, calibration, review] =
            [size_of::<T>(), method, self.drift.since_calibration, self.drift.since_review]
                .map(|number| number as u64);
        file.words(
            b"INDX",
            &[precision, method, self.p().to_bits(), self.calibrator.seed, calibration, review],
        );
        self.store.write(&mut file);
        self.columns.write(&mut file, b"COLS");
        if let Some(scales) = self.metric.scales() {
            file.array(b"SCAL", scales);
        }
        self.forest.write(&mut file);
        self.calibrator.write(&mut file);
        if let Some(graph) = &self.graph {
            memory::expect(self.store.points().len() * Graph::WRITING_BYTES)?;
            graph.write(&mut file);
        }
        if let Some(proven) = &self.proven {
            proven.write(&mut file);
        }
        Ok(file)
    }
}

/// How to open a saved index. No file, however damaged, makes it or the index panic.
#[derive(Clone, Copy, Debug)]
pub struct Loader {
    mmap: bool,
    pub(super) verify: bool,
    pub(super) threads: Option<usize>,
}

impl Default for Loader {
    fn default() -> Self {
        Self { mmap: false, verify: true, threads: None }
    }
}

impl Loader {
    /// Reads into memory, and verifies.
    pub fn new() -> Self {
        Self::default()
    }

    /// Maps the file, so that processes share its pages and only those needed are read.
    ///
    /// The file may be replaced, as [`Index::save`] does, or deleted. Changing it in place while
    /// it is mapped is undefined behaviour, and truncating it ends the process.
    pub fn mmap(self, mmap: bool) -> Self {
        Self { mmap, ..self }
    }

    /// Whether to check every section's checksum. Without, damage can give wrong answers.
    pub fn verify(self, verify: bool) -> Self {
        Self { verify, ..self }
    }

    /// The default number of threads of the index's calls.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Opens a file.
    pub fn load<T: Scalar>(&self, path: impl AsRef<Path>) -> Result<Index<T>> {
        self.assemble(self.open(path.as_ref())?)
    }

    pub(super) fn open(&self, path: &Path) -> Result<Reader<'static>> {
        let file = File::open(path)?;
        if self.mmap { Reader::mapping(file, self.verify) } else { Reader::new(file, self.verify) }
    }

    /// Reads a stream that holds one index and nothing else, into memory.
    pub fn read<T: Scalar>(&self, stream: impl Read + Seek) -> Result<Index<T>> {
        self.assemble(Reader::new(stream, self.verify)?)
    }

    fn assemble<T: Scalar>(&self, mut file: Reader) -> Result<Index<T>> {
        check_threads(self.threads)?;
        if file.has(b"MTRX") {
            return Err(Error::OtherIndex { stored: "MatrixIndex" });
        }
        let [precision, method, p, seed, since_calibration, since_review] = file.words(b"INDX")?;
        let p = f64::from_bits(p);
        ensure([4, 8].contains(&precision) && p >= MIN_P, "its precision or p is impossible")?;
        if precision != size_of::<T>() as u64 {
            return Err(Error::Precision { stored: if precision == 4 { "f32" } else { "f64" } });
        }
        let newer = || Error::NewerVersion { found: format!("method number {method}") };
        let method =
            *usize::try_from(method).ok().and_then(|at| Method::ALL.get(at)).ok_or_else(newer)?;
        let store = Store::read(&mut file)?;
        let (rows, dim) = (store.points().len(), store.dim);
        let scales = file.has(b"SCAL").then(|| file.shaped::<f64>(b"SCAL", &[dim])).transpose()?;
        let index = Index {
            method,
            metric: Metric::new(p)?.scaled_by(scales.map(|scales| (*scales).into())),
            threads: self.threads,
            columns: Texts::read(&mut file, b"COLS", dim)?,
            forest: Forest::read(&mut file, rows, dim)?,
            calibrator: Calibrator::read(&mut file, seed, dim)?,
            graph: Graph::read(&mut file, rows, dim)?,
            proven: match method {
                Method::Mazur => Some(Proven::Mazur(Ladder::read(
                    &mut file,
                    rows,
                    &Lp::new(Backend::active()?, p, dim),
                )?)),
                Method::Indyk => Some(Proven::Indyk(Indyk::read(&mut file)?)),
                Method::Sketch => Some(Proven::Sketch(Sketch::read(&mut file)?)),
                _ => None,
            },
            drift: Drift {
                since_calibration: since_calibration as usize,
                since_review: since_review as usize,
            },
            store,
            answered_by_graph: 0.into(),
        };
        file.finish().map(|()| index)
    }
}
