//! An index's samples and the rules fitted to them, and when each is made.
//!
//! No search waits for a sample. Updates renew the ones that there are, and a call that lacks one is
//! answered exactly while it pays for a part.

use std::collections::BTreeMap;
use std::sync::RwLock;
use std::time::Duration;

use super::calibration::Calibration;
use super::record::rank_for;
use super::sample::{PILOT, Sample, Source};
use super::trial::Subject;
use crate::error::Result;
use crate::file::{Reader, Writer, ensure};
use crate::memory;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::points::Points;
use crate::random;
use crate::search::{Query, Space};

const MOST_RULES: usize = 1024;
/// Updates renew every sample, so they may not pile up.
const MOST_SAMPLES: usize = 16;
const MOST_TUNING_QUERIES: usize = 2000;
/// A case costs about as much as this many exact queries.
const CASE_COST: f64 = 1.5;
/// If the pilot cannot reach even this recall for less than exact search, the sample ends there.
const MODEST_RECALL: f64 = 0.7;

/// A kind of call.
#[derive(Clone, Copy)]
pub(crate) struct Kind {
    pub p: f64,
    pub k: usize,
    pub recall: f64,
    /// As [`Calibration::exclude`].
    pub exclude: Option<u64>,
}

impl Kind {
    fn key(self) -> (u64, usize, u64, Option<u64>) {
        (self.p.to_bits(), self.k, self.recall.to_bits(), self.exclude)
    }

    fn is_served_by(self, sample: &Sample) -> bool {
        (sample.p, sample.exclude) == (self.p, self.exclude) && sample.rank >= self.k
    }
}

/// The number of a join's queries, and each by its number. They are tried as they are.
pub(crate) type Join<'a, T> = (usize, &'a (dyn Fn(usize) -> Query<'a, T> + Sync));

/// What an update has done to the rows.
#[derive(Clone, Copy)]
pub(crate) struct Change<'a> {
    /// The share of the records to renew. At 1 or more none is kept.
    pub share: f64,
    /// If rows were reclaimed, the former numbers of those that are left.
    pub kept: Option<&'a [u32]>,
    pub has_new_tree: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Knowledge {
    samples: Vec<Sample>,
    rules: BTreeMap<(u64, usize, u64, Option<u64>), Calibration>,
    /// The cases that exact queries have paid for, and that have yet to be recorded.
    credit: f64,
}

impl Knowledge {
    /// The complete sample with the most cases for a call.
    fn sample_for(&self, kind: Kind) -> Option<&Sample> {
        let samples =
            self.samples.iter().filter(|sample| sample.is_complete && kind.is_served_by(sample));
        samples.min_by_key(|sample| sample.rank)
    }

    fn remember(&mut self, rule: Calibration) {
        if self.rules.len() == MOST_RULES {
            self.rules.clear();
        }
        self.rules.insert(rule.kind().key(), rule);
    }

    /// The first sample is the default call's, and is never the one to make room.
    fn keep(&mut self, sample: Sample) {
        let key = |sample: &Sample| (sample.p, sample.rank, sample.exclude);
        match self.samples.iter_mut().find(|old| key(old) == key(&sample)) {
            Some(old) if old.len() > sample.len() || old.is_complete => {}
            Some(old) => *old = sample,
            None => {
                if self.samples.len() >= MOST_SAMPLES {
                    self.samples.remove(1);
                }
                self.samples.push(sample);
            }
        }
    }
}

pub(crate) struct Calibrator<T> {
    pub seed: u64,
    /// Whether rows have ever been removed for good, and not only marked.
    pub has_holes: bool,
    /// The user's own queries, which replace stored rows as cases. May be empty.
    tuning: Vec<T>,
    /// Never held during a walk, and never waited for long: a fork may have copied it locked.
    knowledge: RwLock<Knowledge>,
}

/// Retries for 20 ms: after a fork the lock may never be released.
fn soon<Guard, Busy>(try_lock: impl Fn() -> Result<Guard, Busy>) -> Option<Guard> {
    (0..400)
        .find_map(|_| try_lock().map_err(|_| std::thread::sleep(Duration::from_micros(50))).ok())
}

impl<T: Scalar> Calibrator<T> {
    pub fn new(seed: u64) -> Self {
        Self { seed, has_holes: false, tuning: Vec::new(), knowledge: RwLock::default() }
    }

    fn read_with<R>(&self, read: impl FnOnce(&Knowledge) -> R) -> Option<R> {
        soon(|| self.knowledge.try_read()).map(|knowledge| read(&knowledge))
    }

    fn write_with<R>(&self, write: impl FnOnce(&mut Knowledge) -> R) -> Option<R> {
        soon(|| self.knowledge.try_write()).map(|mut knowledge| write(&mut knowledge))
    }

    /// Takes what [`renewed`](Self::renewed) gave, or the default to forget everything.
    pub fn adopt(&mut self, knowledge: Knowledge) {
        self.knowledge = RwLock::new(knowledge);
    }

    pub fn tune(&mut self, queries: Points<T>) -> Result<()> {
        let sample =
            random::sample(queries.len(), MOST_TUNING_QUERIES, &mut random::stream(self.seed, 0));
        let values = sample.iter().flat_map(|&row| queries.row(row)).copied();
        self.tuning = memory::collect(sample.len() * queries.dim(), values)?;
        self.adopt(Knowledge::default());
        Ok(())
    }

    pub fn tuning(&self, dim: usize) -> Points<'_, T> {
        Points::trusted(&self.tuning, dim)
    }

    fn with_source<R>(
        &self,
        dim: usize,
        join: Option<Join<T>>,
        task: impl FnOnce(Source<T>) -> R,
    ) -> R {
        let tuning = self.tuning(dim);
        match join {
            Some((count, query)) => task(Source::Queries(count, query)),
            None if tuning.is_empty() => task(Source::StoredRows { has_holes: self.has_holes }),
            None => task(Source::Queries(tuning.len(), &|number| Query::new(tuning.row(number)))),
        }
    }

    /// The rule for a call, if its sample is complete.
    pub fn rule(
        &self,
        subject: Subject<T>,
        kind: Kind,
        join: Option<Join<T>>,
    ) -> Option<Calibration> {
        if let Some(rule) = self.read_with(|known| known.rules.get(&kind.key()).copied())? {
            return Some(rule);
        }
        let sample = self.read_with(|known| known.sample_for(kind).cloned())??;
        let fit = |source: Source<T>| sample.rule(subject, source, kind.k, kind.recall);
        let rule = self.with_source(subject.space.points.dim(), join, fit);
        self.write_with(|known| known.remember(rule));
        Some(rule)
    }

    /// Spends on a call's sample about what answering so many queries exactly costs.
    pub fn advance(
        &self,
        subject: Subject<T>,
        kind: Kind,
        join: Option<Join<T>>,
        queries: usize,
        work: Work,
    ) -> Result<()> {
        let Some((affordable, begun)) = self.write_with(|known| {
            let credit = known.credit + queries as f64 / CASE_COST;
            known.credit = credit.fract();
            let begun =
                known.samples.iter().filter(|sample| credit >= 1.0 && kind.is_served_by(sample));
            (credit as usize, begun.min_by_key(|sample| sample.rank).cloned())
        }) else {
            return Ok(());
        };
        let mut sample = begun.unwrap_or_else(|| Sample::empty(kind.p, kind.k, kind.exclude));
        self.with_source(subject.space.points.dim(), join, |source| {
            // A join is seldom made twice, so half a sample would be wasted.
            let needed = if join.is_some() { source.size(subject.space, sample.rank) } else { 1 };
            if affordable >= needed && !sample.is_complete {
                self.grow(&mut sample, subject, source, affordable, work)?;
                self.write_with(|known| known.keep(sample));
            }
            Ok(())
        })
    }

    /// Records up to so many more cases.
    fn grow(
        &self,
        sample: &mut Sample,
        subject: Subject<T>,
        source: Source<T>,
        cases: usize,
        work: Work,
    ) -> Result<()> {
        let size = source.size(subject.space, sample.rank);
        let len = sample.len().saturating_add(cases).min(size);
        sample.extend(subject, source, len.min(PILOT), self.seed, work.quiet())?;
        let is_hopeless = sample.len() == PILOT
            && sample.rule(subject, source, sample.rank, MODEST_RECALL).effort.is_none();
        if !is_hopeless {
            sample.extend(subject, source, len, self.seed, work)?;
        }
        sample.is_complete = is_hopeless || sample.len() >= size;
        Ok(())
    }

    /// Everything known, brought up to date for a changed index, and with the `default` call's rule.
    pub fn renewed(
        &self,
        subject: Subject<T>,
        change: Change,
        default: Kind,
        work: Work,
    ) -> Result<Knowledge> {
        let Knowledge { mut samples, rules, credit } =
            self.read_with(Knowledge::clone).unwrap_or_default();
        let most = subject.space.points.len().max(default.k);
        samples.retain(|sample| sample.exclude.is_none() && sample.rank <= most);
        if !samples.iter().any(|sample| sample.is_complete && default.is_served_by(sample)) {
            samples.retain(|sample| (sample.p, sample.rank) != (default.p, rank_for(default.k)));
            samples.insert(0, Sample::empty(default.p, default.k, None));
            samples[0].is_complete = true;
        }
        self.with_source(subject.space.points.dim(), None, |source| {
            for sample in &mut samples {
                let metric = subject.space.metric.with_p(sample.p)?;
                let subject =
                    Subject { space: Space { metric: &metric, ..subject.space }, ..subject };
                let cases = if sample.is_complete { usize::MAX } else { 0 };
                if change.share >= 1.0 || sample.len() == 0 {
                    *sample = Sample::empty(sample.p, sample.rank, None);
                } else {
                    sample.renew(subject, source, change, self.seed, work)?;
                }
                // The index may have grown, or a graph that did not pay may do so now.
                self.grow(sample, subject, source, cases, work)?;
            }
            let mut known = Knowledge { samples, rules: BTreeMap::new(), credit };
            for kind in rules.values().map(Calibration::kind).chain([default]) {
                if let Some(sample) =
                    known.sample_for(kind).filter(|_| !known.rules.contains_key(&kind.key()))
                {
                    known.remember(sample.rule(subject, source, kind.k, kind.recall));
                }
            }
            Ok(known)
        })
    }

    /// Those for the stored rows as queries are left out, since such a call is seldom made twice.
    pub fn rules(&self) -> Vec<Calibration> {
        let lasting = |known: &Knowledge| {
            known.rules.values().filter(|rule| rule.exclude.is_none()).copied().collect()
        };
        self.read_with(lasting).unwrap_or_default()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.tuning)
            + self.read_with(|known| known.samples.iter().map(Sample::bytes).sum()).unwrap_or(0)
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        file.array(b"TUNE", &self.tuning);
        if self.has_holes {
            file.words(b"hole", &[]);
        }
        Calibration::write_all(&self.rules(), file);
        self.read_with(|known| {
            known
                .samples
                .iter()
                .filter(|sample| sample.exclude.is_none())
                .for_each(|sample| sample.write(file));
        });
    }

    pub fn read(file: &mut Reader, seed: u64, dim: usize) -> Result<Self> {
        let (tuning, has_holes) = (file.array::<T>(b"TUNE")?.to_vec(), file.has(b"hole"));
        ensure(tuning.len().is_multiple_of(dim), "a tuning query is incomplete")?;
        let mut known = Knowledge::default();
        Calibration::read_all(file)?.into_iter().for_each(|rule| known.remember(rule));
        while file.has(b"SMPL") {
            known.keep(Sample::read(file)?);
        }
        Ok(Self { seed, has_holes, tuning, knowledge: RwLock::new(known) })
    }
}

impl Knowledge {
    /// Whether such a call would go through the graph.
    pub fn walks(&self, kind: Kind) -> bool {
        self.rules.get(&kind.key()).is_some_and(|rule| rule.effort.is_some())
    }
}
