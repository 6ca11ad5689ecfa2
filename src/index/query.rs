//! The calls that search an index.

use super::call::Call;
use super::options::Accuracy;
use super::{Index, Method, Neighbors, Options};
use crate::error::{Error, Result, require};
use crate::exact::{Found, Goal, Query, Quota};
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::points::{MAX_RESULTS, Points, check_result_size};
use crate::proven::Step;

/// Queries answered at a time, which bounds the memory beside the result's own.
const BATCH_QUERIES: usize = 1 << 14;
/// A listing that grows past this many entries is counted before it is given more memory.
const UNCOUNTED_RESULTS: usize = 1 << 23;

impl<T: Scalar> Index<T> {
    /// The `k` nearest rows to each query, padded with missing neighbours if there are fewer.
    ///
    /// [`Method::Mazur`] finds each with probability at least 1 - failure. If it was given a
    /// radius, it looks only within that. Where a recall is promised, see
    /// [`Neighbors::shortfall`].
    pub fn search(&self, queries: Points<T>, k: usize, options: Options) -> Result<Neighbors> {
        require(k >= 1, "k", "at least 1", k)?;
        let accuracy = options.accuracy(self.method)?;
        let mut goal = Goal { eps: options.eps, ..Goal::nearest(k) };
        if accuracy == Accuracy::Proven {
            self.check_lists("search")?;
            goal.radius = self.largest_radius();
        }
        check_result_size(queries.len().max(1), k, "use a smaller k or fewer queries at a time")?;
        let call = Call::new(self, queries, options)?;
        let walk = call.walk(k, accuracy)?;

        call.run(|work| {
            let mut neighbors = Neighbors::with_capacity(queries.len(), queries.len() * k);
            let mut audit = walk.as_ref().and_then(|walk| call.audit(walk));
            let find = |batch: &[Query<T>]| match &walk {
                Some(walk) => call.find_by_walk(batch, k, walk, audit.as_mut(), work),
                None if accuracy == Accuracy::Proven => call.find(batch, goal, work),
                None => call.find_exactly(batch, goal, work),
            };
            in_batches(queries, work, find, |found| {
                neighbors.push(&found, self.store.ids.all(), k)
            })?;
            if let Some(audit) = audit {
                neighbors.shortfall = audit.shortfall(&neighbors, |numbers| {
                    let checked: Vec<_> =
                        numbers.iter().map(|&at| Query::new(queries.row(at))).collect();
                    call.find_exactly(&checked, goal, work.quiet())
                })?;
            }
            Ok(neighbors)
        })
    }

    /// The rows at most `radius` from each query.
    pub fn within(&self, queries: Points<T>, radius: f64, options: Options) -> Result<Neighbors> {
        self.check_lists("listing or counting rows")?;
        self.check_radius(radius)?;
        let call = Call::new(self, queries, options)?;
        call.run(|work| {
            let gather = |goal: Goal, cap| {
                let (quota, mut neighbors) =
                    (Quota::new(cap), Neighbors::with_capacity(queries.len(), 0));
                let find = |batch: &[Query<T>]| {
                    call.find(batch, Goal { quota: Some(&quota), ..goal }, work)
                };
                in_batches(queries, work, find, |found| {
                    neighbors.push(&found, self.store.ids.all(), 0)
                })
                .map(|()| neighbors)
            };
            match gather(Goal::within(radius), UNCOUNTED_RESULTS) {
                Err(Error::ResultTooLarge { .. }) => {
                    gather(Goal::count(radius), MAX_RESULTS)?;
                    gather(Goal::within(radius), MAX_RESULTS)
                }
                listed => listed,
            }
        })
    }

    /// How many rows [`within`](Self::within) would list for each query.
    pub fn count_within(
        &self,
        queries: Points<T>,
        radius: f64,
        options: Options,
    ) -> Result<Vec<usize>> {
        self.check_lists("listing or counting rows")?;
        self.check_radius(radius)?;
        let call = Call::new(self, queries, options)?;
        call.run(|work| {
            let mut counts = Vec::with_capacity(queries.len());
            let find = |batch: &[Query<T>]| call.find(batch, Goal::count(radius), work);
            in_batches(queries, work, find, |found| counts.push(found.count))?;
            Ok(counts)
        })
    }

    /// The (c, r) query: for each query one row within the [guarantee](Self::guarantee)'s factor
    /// times `radius`, or a missing neighbour if none was found. The radius defaults to the
    /// index's own, and a ladder must be given one.
    pub fn near(
        &self,
        queries: Points<T>,
        radius: Option<f64>,
        options: Options,
    ) -> Result<Neighbors> {
        let proven = self
            .proven
            .as_ref()
            .ok_or_else(|| self.method.refuses("near", "use method \"mazur\" or \"indyk\""))?;
        let own = proven.guarantee().radius;
        let radius = radius.or(own.is_finite().then_some(own)).ok_or_else(|| {
            self.method.refuses("near without a radius", "pass radius here or to the index")
        })?;
        self.check_radius(radius)?;
        require(
            self.method == Method::Mazur || radius == own,
            "radius",
            format_args!("the index's own, {own}"),
            radius,
        )?;
        if options.allow.is_some() {
            return Err(self.method.refuses("near with allow", "use search"));
        }
        let call = Call::new(self, queries, options)?;
        call.run(|work| {
            let mut neighbors = Neighbors::with_capacity(queries.len(), queries.len());
            let find =
                |batch: &[Query<T>]| proven.near(call.space(), &self.forest, batch, radius, work);
            in_batches(queries, work, find, |found| {
                neighbors.push(&found, self.store.ids.all(), 1)
            })?;
            Ok(neighbors)
        })
    }

    /// The steps that [`Method::Mazur`] takes for [`near`](Self::near), or if `within` is set, for
    /// [`within`](Self::within). For a ladder and no radius, those of a search for the nearest row.
    pub fn explain(&self, query: &[T], radius: Option<f64>, within: bool) -> Result<Vec<Step>> {
        let ladder =
            self.ladder().ok_or_else(|| self.method.refuses("explain", "use method \"mazur\""))?;
        let radius = radius.unwrap_or(self.largest_radius());
        self.check_radius(radius)?;
        Points::new(query, query.len())?.check("query", self.dim())?;
        ladder.explain(self.store.space(&self.metric), query, radius, within)
    }

    fn largest_radius(&self) -> f64 {
        self.guarantee().map_or(f64::INFINITY, |guarantee| guarantee.radius)
    }

    fn check_lists(&self, call: &'static str) -> Result<()> {
        match self.method {
            Method::Indyk => Err(self
                .method
                .refuses(call, "call near, or use method \"mazur\", \"exact\" or \"auto\"")),
            _ => Ok(()),
        }
    }

    fn check_radius(&self, radius: f64) -> Result<()> {
        require(radius >= 0.0, "radius", "at least 0", radius)?;
        let largest = self.largest_radius();
        require(
            radius <= largest,
            "radius",
            format_args!("at most the index's own, {largest}"),
            radius,
        )
    }
}

fn in_batches<T: Scalar>(
    queries: Points<T>,
    work: Work,
    mut find: impl FnMut(&[Query<T>]) -> Result<Vec<Found>>,
    mut take: impl FnMut(Found),
) -> Result<()> {
    work.begin("search", queries.len());
    let mut rows = queries.rows();
    while rows.len() > 0 {
        let batch: Vec<_> = rows.by_ref().take(BATCH_QUERIES).map(Query::new).collect();
        find(&batch)?.into_iter().for_each(&mut take);
    }
    Ok(())
}
