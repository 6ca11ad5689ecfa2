//! The calls that search an index.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::call::Call;
use super::options::Accuracy;
use super::queries::Radius;
use super::{Index, Method, Neighbors, Options};
use crate::error::{Error, Result, require};
use crate::memory;
use crate::metric::Scalar;
use crate::points::{MAX_RESULTS, Points, check_result_size};
use crate::proven::Step;
use crate::search::{Goal, Quota, Sink};

/// A listing that grows past this many entries is counted before it is given more memory.
const UNCOUNTED_RESULTS: usize = 1 << 23;

impl<T: Scalar> Index<T> {
    /// The `k` nearest rows to each query, padded with missing neighbours if there are fewer.
    ///
    /// With `None` for the queries, here and in [`within`](Self::within) and
    /// [`count_within`](Self::count_within), they are the stored rows, in the order of
    /// [`ids`](Self::ids) and each without itself. See also [`Options::exclude`].
    ///
    /// [`Method::Mazur`] finds each with probability at least 1 - failure. If it was given a
    /// radius, it looks only within that. The first row of [`Method::Sketch`] is within its
    /// factor of the nearest. Where a recall is promised, see [`Neighbors::shortfall`].
    pub fn search<'a>(
        &self,
        queries: impl Into<Option<Points<'a, T>>>,
        k: usize,
        options: Options,
    ) -> Result<Neighbors> {
        self.nearest(queries.into(), k, options)
    }

    fn nearest(&self, queries: Option<Points<T>>, k: usize, options: Options) -> Result<Neighbors> {
        require(k >= 1, "k", "at least 1", k)?;
        let accuracy = options.accuracy(self.method)?;
        let mut goal = Goal { eps: options.eps, ..Goal::nearest(k) };
        if accuracy == Accuracy::Proven {
            self.refuse_if_only_near("search")?;
            goal.radius = self.largest_radius();
        }
        let count = queries.map_or(self.len(), |queries| queries.len());
        check_result_size(count.max(1), k, "use a smaller k or fewer queries at a time")?;
        let (call, ids) = (Call::new(self, queries, options)?, &self.store.ids);
        let walk = call.walk(k, accuracy)?;

        call.run(|work| {
            let mut audit = walk.as_ref().and_then(|(_, walk)| call.audit(walk));
            let mut neighbors = Neighbors::table(count, k, ids, |sink| {
                call.in_batches(k, work, sink, |batch, sink| match &walk {
                    Some(walk) => call.find_by_walk(batch, goal, walk, audit.as_mut(), work, sink),
                    None if accuracy == Accuracy::Proven => call.find(batch, goal, work, sink),
                    None => call.find_exactly(batch, goal, work, sink),
                })
            })?;
            if let Some(audit) = audit {
                neighbors.shortfall = audit.shortfall(&neighbors.distances, |numbers| {
                    let checked: Vec<_> = numbers.iter().map(|&at| call.queries.get(at)).collect();
                    let search = |sink: Sink| call.find_exactly(&checked, goal, work.quiet(), sink);
                    Ok(Neighbors::table(checked.len(), k, ids, search)?.distances)
                })?;
            }
            Ok(neighbors)
        })
    }

    /// The rows at most `radius` from each query.
    ///
    /// ```
    /// use lpann::{Builder, Options, Points};
    ///
    /// let index = Builder::new(1.0).build(Points::new(&[0.0, 1.0, 3.0], 1)?)?;
    /// assert_eq!(index.within(None, 1.0, Options::new())?.ids, [1, 0]);
    /// assert_eq!(index.count_within_each(None, &[3.0, 0.5, 2.0], Options::new())?, [2, 0, 1]);
    /// # Ok::<(), lpann::Error>(())
    /// ```
    pub fn within<'a>(
        &self,
        queries: impl Into<Option<Points<'a, T>>>,
        radius: f64,
        options: Options,
    ) -> Result<Neighbors> {
        self.list(self.call_with_radius(queries.into(), Radius::Common(radius), options)?)
    }

    /// As [`within`](Self::within), with a radius for each query.
    pub fn within_each<'a>(
        &self,
        queries: impl Into<Option<Points<'a, T>>>,
        radii: &[f64],
        options: Options,
    ) -> Result<Neighbors> {
        self.list(self.call_with_radius(queries.into(), Radius::Each(radii), options)?)
    }

    /// How many rows [`within`](Self::within) would list for each query.
    pub fn count_within<'a>(
        &self,
        queries: impl Into<Option<Points<'a, T>>>,
        radius: f64,
        options: Options,
    ) -> Result<Vec<usize>> {
        Self::count(self.call_with_radius(queries.into(), Radius::Common(radius), options)?)
    }

    /// As [`count_within`](Self::count_within), with a radius for each query.
    pub fn count_within_each<'a>(
        &self,
        queries: impl Into<Option<Points<'a, T>>>,
        radii: &[f64],
        options: Options,
    ) -> Result<Vec<usize>> {
        Self::count(self.call_with_radius(queries.into(), Radius::Each(radii), options)?)
    }

    fn list(&self, call: Call<T>) -> Result<Neighbors> {
        call.run(|work| {
            let gather = |goal: Goal, quota: &Quota, sink: Sink| {
                let goal = Goal { quota: Some(quota), ..goal };
                call.in_batches(goal.keep, work, sink, |batch, sink| {
                    call.find(batch, goal, work, sink)
                })
            };
            let list = |cap: usize| {
                let quota = &Quota::new(cap);
                Neighbors::lists(call.queries.len(), &self.store.ids, quota, |sink| {
                    gather(Goal::within(f64::INFINITY), quota, sink)
                })
            };
            match list(UNCOUNTED_RESULTS) {
                Err(Error::ResultTooLarge { .. }) => {
                    gather(Goal::count(), &Quota::new(MAX_RESULTS), &|_, _| ())?;
                    list(MAX_RESULTS)
                }
                listed => listed,
            }
        })
    }

    fn count(call: Call<T>) -> Result<Vec<usize>> {
        let counts = memory::zeroed::<AtomicUsize>(call.queries.len())?;
        call.run(|work| {
            let sink: Sink = &|number, found| counts[number].store(found.count, Relaxed);
            call.in_batches(0, work, sink, |batch, sink| {
                call.find(batch, Goal::count(), work, sink)
            })
        })?;
        Ok(counts.into_iter().map(AtomicUsize::into_inner).collect())
    }

    fn call_with_radius<'a>(
        &'a self,
        queries: Option<Points<'a, T>>,
        radius: Radius<'a>,
        options: Options<'a>,
    ) -> Result<Call<'a, T>> {
        self.refuse_if_only_near("listing or counting rows")?;
        match radius {
            Radius::Common(radius) => self.check_radius(radius)?,
            Radius::Each(radii) => {
                let count = queries.map_or(self.len(), |queries| queries.len());
                let expected = format_args!("{count}, one for each query");
                require(radii.len() == count, "the number of radii", expected, radii.len())?;
                let allowed = 0.0..=self.largest_radius();
                if let Some(query) = radii.iter().position(|radius| !allowed.contains(radius)) {
                    self.check_radius_of(
                        radii[query],
                        format_args!("{:?} for query {query}", radii[query]),
                    )?;
                }
            }
        }
        let mut call = Call::new(self, queries, options)?;
        call.queries.radius = radius;
        Ok(call)
    }

    /// The (c, r) query: for each query one row within the [guarantee](Self::guarantee)'s factor
    /// times `radius`, or a missing neighbour if none was found. The radius defaults to the
    /// index's own, and a ladder must be given one. A sketch without one gives its nearest row.
    pub fn near(
        &self,
        queries: Points<T>,
        radius: Option<f64>,
        options: Options,
    ) -> Result<Neighbors> {
        let proven = self.proven.as_ref().ok_or_else(|| {
            self.method.refuses("near", "use method \"mazur\", \"indyk\" or \"sketch\"")
        })?;
        let own = proven.guarantee().radius;
        let radius = radius
            .or((own.is_finite() || self.method == Method::Sketch).then_some(own))
            .ok_or_else(|| {
            self.method.refuses("near without a radius", "pass radius here or to the index")
        })?;
        self.check_radius(radius)?;
        require(
            self.method != Method::Indyk || radius == own,
            "radius",
            format_args!("the index's own, {own}"),
            radius,
        )?;
        if options.allow.is_some() {
            return Err(self.method.refuses("near with allow", "use search"));
        }
        let call = Call::new(self, Some(queries), options)?;
        call.run(|work| {
            Neighbors::table(queries.len(), 1, &self.store.ids, |sink| {
                call.in_batches(1, work, sink, |batch, sink| {
                    proven.near((call.space(), &self.forest), batch, radius, work, sink)
                })
            })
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

    fn refuse_if_only_near(&self, call: &'static str) -> Result<()> {
        match self.method {
            Method::Indyk => Err(self
                .method
                .refuses(call, "call near, or use method \"mazur\", \"exact\" or \"auto\"")),
            _ => Ok(()),
        }
    }

    fn check_radius(&self, radius: f64) -> Result<()> {
        self.check_radius_of(radius, radius)
    }

    fn check_radius_of(&self, radius: f64, received: impl std::fmt::Debug) -> Result<()> {
        require(radius >= 0.0, "radius", "at least 0", &received)?;
        let largest = self.largest_radius();
        require(
            radius <= largest,
            "radius",
            format_args!("at most the index's own, {largest}"),
            received,
        )
    }
}
