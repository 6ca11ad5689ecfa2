//! What an index knows about the margins that each recall needs.

use std::collections::BTreeMap;
use std::sync::RwLock;
use std::time::Duration;

use super::calibration::Calibration;
use super::tally::mean;
use super::trial::{self, Subject, Trial};
use crate::error::Result;
use crate::file::{Reader, Writer, ensure};
use crate::graph::Graph;
use crate::memory;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::points::Points;
use crate::random;
use crate::search::cost;
use crate::search::{Goal, Query, Space};
use crate::tree::Forest;

const MOST_REMEMBERED: usize = 1024;
const MOST_TUNING_QUERIES: usize = 2000;

/// A call's p, k, recall and exclusion.
type Key = (u64, usize, u64, Option<u64>);

pub(crate) struct Calibrator<T> {
    pub seed: u64,
    /// Whether rows have ever been removed for good, and not only marked.
    pub has_holes: bool,
    /// The user's own queries, which replace stored rows in trials. May be empty.
    tuning: Vec<T>,
    /// Never waited for long: a fork may have copied it locked, and a trial can always be run again.
    made: RwLock<BTreeMap<Key, Calibration>>,
}

/// Retries for 20 ms: after a fork the lock may never be released.
fn soon<Guard, Busy>(try_lock: impl Fn() -> Result<Guard, Busy>) -> Option<Guard> {
    (0..100)
        .find_map(|_| try_lock().map_err(|_| std::thread::sleep(Duration::from_micros(200))).ok())
}

impl<T: Scalar> Calibrator<T> {
    pub fn new(seed: u64) -> Self {
        Self { seed, has_holes: false, tuning: Vec::new(), made: RwLock::default() }
    }

    pub fn tune(&mut self, queries: Points<T>) -> Result<()> {
        let sample =
            random::sample(queries.len(), MOST_TUNING_QUERIES, &mut random::stream(self.seed, 0));
        let values = sample.iter().flat_map(|&row| queries.row(row)).copied();
        self.tuning = memory::collect(sample.len() * queries.dim(), values)?;
        self.forget();
        Ok(())
    }

    fn tuning(&self, dim: usize) -> Vec<Query<'_, T>> {
        Points::trusted(&self.tuning, dim).rows().map(Query::new).collect()
    }

    /// About what exact search costs a query, from a few and without a graph.
    pub fn exact_cost(
        &self,
        space: Space<T>,
        forest: &Forest<T>,
        k: usize,
        work: Work,
    ) -> Result<f64> {
        let tuning = self.tuning(space.points.dim());
        if tuning.is_empty() {
            return trial::exact_cost_like_rows(space, forest, self.seed, work.quiet());
        }
        let few: Vec<_> = tuning.iter().copied().step_by(tuning.len().div_ceil(64)).collect();
        let answers = forest.search(space, &few, Goal::costed(k), work.quiet())?;
        Ok(mean(answers.iter().map(|found| found.cost)))
    }

    /// Runs a trial. The caller remembers its result, once that is sure to be wanted.
    pub fn calibrate(
        &self,
        subject: Subject<T>,
        k: usize,
        recall: f64,
        work: Work,
    ) -> Result<Calibration> {
        let tuning = self.tuning(subject.space.points.dim());
        let trial = match tuning.is_empty() {
            true => Trial::of_stored_rows(subject, k, self.has_holes, self.seed, work),
            false => Trial::of_queries(subject, &tuning, k, work),
        };
        trial?.calibrate(recall, work)
    }

    /// The same for a call whose `count` queries are the stored rows, which can be tried as they are.
    pub fn calibrate_join<'a>(
        &self,
        subject: Subject<'a, T>,
        (count, query): (usize, impl Fn(usize) -> Query<'a, T>),
        k: usize,
        recall: f64,
        work: Work,
    ) -> Result<Calibration> {
        let sample =
            random::sample(count, trial::sample_size(k), &mut random::stream(self.seed, 0));
        let sample: Vec<_> = sample.into_iter().map(query).collect();
        Trial::of_queries(subject, &sample, k, work)?.calibrate(recall, work)
    }

    /// The calibration if it takes no trial to know it.
    pub fn known(
        &self,
        space: Space<T>,
        k: usize,
        recall: f64,
        exclude: Option<u64>,
    ) -> Option<Calibration> {
        let (p, rows, dim) = (space.metric.p(), space.points.len(), space.points.dim());
        if Graph::least_cost(dim, k.min(rows)) >= cost::scan(dim, rows) {
            return Some(Calibration::exact(p, k, recall, cost::scan(dim, rows)));
        }
        let made = soon(|| self.made.try_read())?;
        made.get(&(p.to_bits(), k, recall.to_bits(), exclude)).copied()
    }

    pub fn remember(&self, calibration: Calibration) {
        if let Some(mut made) = soon(|| self.made.try_write()) {
            if made.len() == MOST_REMEMBERED {
                made.clear();
            }
            made.insert(
                (
                    calibration.p.to_bits(),
                    calibration.k,
                    calibration.recall.to_bits(),
                    calibration.exclude,
                ),
                calibration,
            );
        }
    }

    pub fn forget(&mut self) {
        self.made = RwLock::default();
    }

    /// Those for the stored rows as queries are left out, since such a call is seldom made twice.
    pub fn remembered(&self) -> Vec<Calibration> {
        let is_lasting = |made: &Calibration| made.exclude.is_none();
        soon(|| self.made.try_read())
            .map_or(Vec::new(), |made| made.values().copied().filter(is_lasting).collect())
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.tuning)
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        file.array(b"TUNE", &self.tuning);
        if self.has_holes {
            file.words(b"hole", &[]);
        }
        Calibration::write_all(&self.remembered(), file);
    }

    pub fn read(file: &mut Reader, seed: u64, dim: usize) -> Result<Self> {
        let calibrator = Self {
            tuning: file.array(b"TUNE")?.to_vec(),
            has_holes: file.has(b"hole"),
            ..Self::new(seed)
        };
        ensure(calibrator.tuning.len().is_multiple_of(dim), "a tuning query is incomplete")?;
        Calibration::read_all(file)?.into_iter().for_each(|made| calibrator.remember(made));
        Ok(calibrator)
    }
}
