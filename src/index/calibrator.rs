//! What an index knows about the effort that each recall needs.

use std::collections::BTreeMap;
use std::sync::RwLock;

use super::trial::Trial;
use crate::cost;
use crate::error::Result;
use crate::exact::{Forest, Space};
use crate::file::{Reader, Writer, ensure};
use crate::graph::{Graph, Reach};
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::points::Points;
use crate::random;

const MOST_REMEMBERED: usize = 1024;
const MOST_TUNING_QUERIES: usize = 2000;

/// How calls with one p, k and recall are answered.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Calibration {
    /// The exponent.
    pub p: f64,
    /// The number of neighbours.
    pub k: usize,
    /// The recall asked for.
    pub recall: f64,
    /// The graph's effort, or none if such calls are answered exactly.
    pub effort: Option<usize>,
    pub(super) graph_cost: f64,
    pub(super) exact_cost: f64,
    pub(super) reach: Reach,
}

pub(super) struct Calibrator<T> {
    pub seed: u64,
    /// The user's own queries, which replace stored rows in trials. May be empty.
    tuning: Vec<T>,
    /// Never waited for: a fork may have copied it locked, and a trial can always be run again.
    made: RwLock<BTreeMap<(u64, usize, u64), Calibration>>,
}

impl<T: Scalar> Calibrator<T> {
    pub fn new(seed: u64) -> Self {
        Self { seed, tuning: Vec::new(), made: RwLock::default() }
    }

    pub fn tune(&mut self, queries: Points<T>) {
        let sample =
            random::sample(queries.len(), MOST_TUNING_QUERIES, &mut random::stream(self.seed, 0));
        self.tuning = sample.into_iter().flat_map(|row| queries.row(row)).copied().collect();
        self.forget();
    }

    pub fn trial<'a>(
        &'a self,
        space: Space<'a, T>,
        forest: &'a Forest<T>,
        k: usize,
        work: Work,
    ) -> Result<Trial<'a, T>> {
        let queries: Vec<&[T]> = Points::trusted(&self.tuning, space.points.dim()).rows().collect();
        match queries.is_empty() {
            true => Trial::of_stored_rows(space, forest, k, self.seed, work),
            false => Trial::of_queries(space, forest, &queries, k, work),
        }
    }

    /// The calibration if it takes no trial to know it.
    pub fn known(&self, space: Space<T>, k: usize, recall: f64) -> Option<Calibration> {
        let (p, rows, dim) = (space.metric.p(), space.points.len(), space.points.dim());
        let (graph_cost, exact_cost) = (Graph::least_cost(dim, k.min(rows)), cost::scan(dim, rows));
        if graph_cost >= exact_cost {
            return Some(Calibration {
                p,
                k,
                recall,
                effort: None,
                graph_cost,
                exact_cost,
                reach: Reach::ANY,
            });
        }
        self.made.try_read().ok()?.get(&(p.to_bits(), k, recall.to_bits())).copied()
    }

    pub fn remember(&self, calibration: Calibration) {
        if let Ok(mut made) = self.made.try_write() {
            if made.len() == MOST_REMEMBERED {
                made.clear();
            }
            made.insert(
                (calibration.p.to_bits(), calibration.k, calibration.recall.to_bits()),
                calibration,
            );
        }
    }

    pub fn forget(&mut self) {
        self.made = RwLock::default();
    }

    pub fn remembered(&self) -> Vec<Calibration> {
        self.made.try_read().map_or(Vec::new(), |made| made.values().copied().collect())
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.tuning)
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        file.array(b"TUNE", &self.tuning);
        let words = |made: Calibration| {
            let [p, recall, graph, exact] =
                [made.p, made.recall, made.graph_cost, made.exact_cost].map(f64::to_bits);
            [
                p,
                made.k as u64,
                recall,
                made.effort.unwrap_or(0) as u64,
                graph,
                exact,
                made.reach.usual.to_bits(),
                made.reach.known.to_bits(),
            ]
        };
        file.words(b"CALI", &self.remembered().into_iter().flat_map(words).collect::<Vec<_>>());
    }

    pub fn read(file: &mut Reader, seed: u64, dim: usize) -> Result<Self> {
        let calibrator = Self { tuning: file.array(b"TUNE")?.to_vec(), ..Self::new(seed) };
        ensure(calibrator.tuning.len().is_multiple_of(dim), "a tuning query is incomplete")?;
        for &[p, k, recall, effort, graph, exact, usual, known] in
            &*file.array::<[u64; 8]>(b"CALI")?
        {
            let [p, recall, graph_cost, exact_cost] = [p, recall, graph, exact].map(f64::from_bits);
            let effort = (effort > 0).then_some(effort as usize);
            calibrator.remember(Calibration {
                p,
                k: k as usize,
                recall,
                effort,
                graph_cost,
                exact_cost,
                reach: Reach { usual: f64::from_bits(usual), known: f64::from_bits(known) },
            });
        }
        Ok(calibrator)
    }
}
