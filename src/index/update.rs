//! Adding and removing rows. Whatever can fail or be cancelled happens beside the index or can be
//! undone, so each call is all or nothing.

use super::Index;
use super::approximate;
use super::ids::check_distinct;
use super::store::Store;
use super::texts::Texts;
use crate::error::{Error, Result, require};
use crate::metric::Scalar;
use crate::parallel::{Execution, Work, is_brief};
use crate::points::{MAX_ROWS, Points};
use crate::recall::{Change, Subject};
use crate::row_set::RowSet;
use crate::tree::Forest;

/// Removed rows are reclaimed once they are more than one in this many.
const RECLAIM_SHARE: usize = 8;
/// Calibration catches up once one row in this many has changed, which is long before a new kind
/// of row has grown into a group that recall is promised to.
const RENEWAL_SHARE: usize = 64;
/// Whether to have a graph, and its step, are reconsidered once one row in this many is new.
const REVIEW_SHARE: usize = 3;

/// How many rows have changed since each thing that depends on them was last brought up to date.
#[derive(Clone, Copy, Default)]
pub(super) struct Drift {
    pub since_calibration: usize,
    pub since_review: usize,
}

impl<T: Scalar> Index<T> {
    /// Adds rows and returns their ids: those given, or else ones that count on from the highest
    /// ever used.
    pub fn add(
        &mut self,
        rows: Points<T>,
        ids: Option<&[i64]>,
        execution: Execution,
    ) -> Result<Vec<i64>> {
        self.add_with_labels(rows, ids, None, execution)
    }

    /// As [`add`](Self::add), with a [label](Self::labels) for each row.
    pub fn add_with_labels(
        &mut self,
        rows: Points<T>,
        ids: Option<&[i64]>,
        labels: Option<&[&str]>,
        execution: Execution,
    ) -> Result<Vec<i64>> {
        self.check_mutable("add")?;
        if rows.dim() != self.dim() {
            return Err(Error::Dimension {
                name: "rows",
                expected: self.dim(),
                received: rows.dim(),
            });
        }
        let total = self.store.points().len() + rows.len();
        require(
            total <= MAX_ROWS,
            "the number of rows",
            format_args!("at most {MAX_ROWS}"),
            total,
        )?;
        let ids = self.store.ids.admit(ids, rows.len(), |id| self.contains(id))?;
        let labels = Texts::admit("labels", labels, rows.len(), "row")?;
        if rows.is_empty() {
            return Ok(ids);
        }
        self.on_own_threads(execution).run(is_brief(&[total, total, self.dim()]), |work| {
            let reviews =
                self.drift.since_review.saturating_add(rows.len()) > self.len() / REVIEW_SHARE;
            if rows.len() >= self.len() || (reviews && self.needs_new_graph(work)?) {
                let kept = self.store.live_rows()?;
                return self.rebuild(
                    self.store.rewritten(&kept, "rows", rows, &ids, labels, work)?,
                    None,
                    work,
                );
            }
            let has_new_tree =
                self.extend(rows, labels, work).inspect_err(|_| self.store.abandon())?;
            self.store.commit(&ids, labels)?;
            self.drift.since_review =
                if reviews { 0 } else { self.drift.since_review + rows.len() };
            self.note_change(rows.len(), has_new_tree, work);
            Ok(())
        })?;
        Ok(ids)
    }

    /// Removes the rows with these ids, all of which must be in the index.
    pub fn remove(&mut self, ids: &[i64], execution: Execution) -> Result<()> {
        self.check_mutable("remove")?;
        check_distinct(ids)?;
        let (rows, stored) = (self.store.rows(ids)?, self.store.points().len());
        let doomed: RowSet = rows.iter().copied().collect();
        let reclaims = stored - (self.len() - doomed.len()) > stored / RECLAIM_SHARE;
        self.on_own_threads(execution).run(
            !(reclaims || self.is_renewal_due(rows.len()))
                || is_brief(&[stored, stored, self.dim()]),
            |work| {
                if !reclaims {
                    self.store.mark_removed(&rows);
                    self.note_change(rows.len(), false, work);
                    return Ok(());
                }
                let mut kept = self.store.live_rows()?;
                kept.retain(|&row| !doomed.contains(row));
                let none = Points::trusted(&[], self.dim());
                let store = self.store.rewritten(&kept, "rows", none, &[], &[], work)?;
                // Past half, too few neighbours are left to repair links from.
                let had_holes = std::mem::replace(&mut self.calibrator.has_holes, true);
                let drift = self.drift;
                // A sample from before the first hole has no case in one.
                self.drift.since_calibration =
                    if had_holes { drift.since_calibration } else { stored };
                self.rebuild(store, (2 * kept.len() > stored).then_some(&kept), work)
                    .inspect_err(|_| (self.calibrator.has_holes, self.drift) = (had_holes, drift))
            },
        )
    }

    fn check_mutable(&self, call: &'static str) -> Result<()> {
        match self.method {
            method if method.is_proven() => {
                Err(self.method.refuses(call, "use method \"auto\", \"exact\" or \"graph\""))
            }
            _ => Ok(()),
        }
    }

    fn needs_new_graph(&self, work: Work) -> Result<bool> {
        let space = self.store.space(&self.metric);
        match &self.graph {
            Some(graph) => graph.has_stale_step(space, &self.forest, work),
            None => approximate::is_worth_trying(
                space,
                &self.forest,
                self.method,
                &self.calibrator,
                work,
            ),
        }
    }

    /// Returns whether the largest tree is a new one.
    fn extend(&mut self, rows: Points<T>, labels: &[&str], work: Work) -> Result<bool> {
        self.store.stage(rows, labels, work)?;
        let space = self.store.space(&self.metric);
        let growth = self.forest.growth(space, work)?;
        if let Some(graph) = &mut self.graph {
            graph.extend(space, &self.forest, growth.order(), work)?;
        }
        let has_new_tree = growth.replaces_all();
        self.forest.grow(growth);
        Ok(has_new_tree)
    }

    /// Builds everything over a new store, and only then takes it on. If the store's rows are the
    /// old rows `kept`, the graph is repaired instead of rebuilt.
    pub(super) fn rebuild(
        &mut self,
        store: Store<T>,
        kept: Option<&[u32]>,
        work: Work,
    ) -> Result<()> {
        let space = store.space(&self.metric);
        let forest = Forest::build(space, work)?;
        let (graph, known) = match (&self.graph, kept) {
            (None, Some(_)) => None,
            (Some(graph), Some(kept)) if approximate::may_have_graph(self.method, space) => {
                let graph = graph.without_the_rest(kept, space, &forest, work)?;
                let reclaimed = self.store.points().len() - kept.len();
                let share = self.drift.since_calibration.saturating_add(reclaimed) as f64
                    / kept.len() as f64;
                let change = Change { share, kept: Some(kept), has_new_tree: true };
                let subject = Subject { space, forest: &forest, graph: &graph };
                let known = self.calibrator.renewed(
                    subject,
                    change,
                    approximate::default_call(self.p()),
                    work,
                )?;
                Some((graph, known))
            }
            _ => {
                let built =
                    approximate::build(space, &forest, self.method, &self.calibrator, work)?;
                self.drift.since_review = 0;
                built
            }
        }
        .unzip();
        self.calibrator.adopt(known.unwrap_or_default());
        (self.store, self.forest, self.graph) = (store, forest, graph);
        self.drift.since_calibration = 0;
        Ok(())
    }

    fn is_renewal_due(&self, rows: usize) -> bool {
        self.graph.is_some()
            && self.drift.since_calibration.saturating_add(rows) > self.len() / RENEWAL_SHARE
    }

    /// Renews the calibration in proportion to the rows that have changed. The update has happened
    /// by now, so if this fails, the calibration is dropped, and searches are exact until it is back.
    fn note_change(&mut self, rows: usize, has_new_tree: bool, work: Work) {
        let is_due = has_new_tree || self.is_renewal_due(rows);
        self.drift.since_calibration = self.drift.since_calibration.saturating_add(rows);
        let Some(graph) = self.graph.as_ref().filter(|_| is_due) else { return };
        let share = std::mem::take(&mut self.drift.since_calibration) as f64 / self.len() as f64;
        let subject =
            Subject { space: self.store.space(&self.metric), forest: &self.forest, graph };
        let change = Change { share, kept: None, has_new_tree };
        let known =
            self.calibrator.renewed(subject, change, approximate::default_call(self.p()), work);
        self.calibrator.adopt(known.unwrap_or_default());
    }
}
