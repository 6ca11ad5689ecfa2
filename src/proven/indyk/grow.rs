//! Growing one of Indyk's trees.
//!
//! A cut copies the rows within a radius of its threshold to both sides, so a query never loses its
//! near point. It is allowed if the sides' sizes l and r have l^2 + r^2 <= m^2, which bounds the
//! tree's size by n^2, and if each side sheds m / 4d rows, which bounds its depth. Where no cut is
//! allowed, half the rows lie within 2J radii of the median, and one of them can stand for all.

use super::{IndykNode, IndykTree, bands};
use crate::error::Result;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::points::Points;
use crate::proven::settings::Budget;

const LEAF_ROWS: usize = 8;
/// The rows from which a node's column and centre are first guessed.
const SAMPLE_ROWS: usize = 15;

pub(super) struct IndykGrower<'a, T> {
    pub points: Points<'a, T>,
    /// The radius, in each column's own unit.
    pub reaches: Vec<f64>,
    pub budget: &'a Budget,
    pub work: Work<'a>,
}

enum Division {
    Cut { column: usize, threshold: f64, sides: [Vec<u32>; 2] },
    Box { stand_in: u32, rest: Vec<u32> },
}

impl<T: Scalar> IndykGrower<'_, T> {
    pub fn grow(&self) -> Result<IndykTree> {
        let (mut nodes, mut stored) = (vec![IndykNode::default()], Vec::new());
        let mut pending = vec![(0, Vec::from_iter(0..self.points.len() as u32))];
        while let Some((at, rows)) = pending.pop() {
            self.work.check()?;
            let mut node = IndykNode { threshold: f64::INFINITY, ..IndykNode::default() };
            let (kept, children) = match self.divide(&rows) {
                None => (rows, Vec::new()),
                Some(Division::Box { stand_in, rest }) => (vec![stand_in], vec![rest]),
                Some(Division::Cut { column, threshold, sides }) => {
                    (node.column, node.threshold) = (column as u32, threshold);
                    (Vec::new(), sides.into())
                }
            };
            self.budget.charge(size_of::<IndykNode>() + size_of_val(&*kept))?;
            node.rows = [stored.len() as u32, Budget::as_u32(stored.len() + kept.len())?];
            stored.extend(kept);
            for (child, rows) in
                node.children.iter_mut().zip(children).filter(|(_, rows)| !rows.is_empty())
            {
                *child = Budget::as_u32(nodes.len())?;
                pending.push((nodes.len(), rows));
                nodes.push(IndykNode::default());
            }
            nodes[at] = node;
        }
        Ok(IndykTree { nodes: nodes.into(), rows: stored.into() })
    }

    /// Two cheap guesses come before the search of all columns that the proof relies on.
    fn divide(&self, rows: &[u32]) -> Option<Division> {
        if rows.len() <= LEAF_ROWS {
            return None;
        }
        let sample: Vec<u32> =
            rows.iter().copied().step_by(rows.len().div_ceil(SAMPLE_ROWS)).collect();
        let medians = |rows: &[u32]| {
            (0..self.points.dim()).map(|column| self.median(rows, column)).collect::<Vec<_>>()
        };
        let widest = self.widest_column(&sample);
        (self.cut(rows, widest, self.median(rows, widest), rows.len() / 4))
            .or_else(|| self.boxed(rows, &medians(&sample), rows.len().div_ceil(2)))
            .or_else(|| {
                let medians = medians(rows);
                self.best_cut(rows, &medians).or_else(|| self.boxed(rows, &medians, 1))
            })
    }

    fn value(&self, row: u32, column: usize) -> f64 {
        self.points.row(row as usize)[column].wide()
    }

    fn median(&self, rows: &[u32], column: usize) -> f64 {
        let mut values: Vec<f64> = rows.iter().map(|&row| self.value(row, column)).collect();
        *values.select_nth_unstable_by(rows.len() / 2, f64::total_cmp).1
    }

    fn widest_column(&self, sample: &[u32]) -> usize {
        let mut spreads = vec![0.0; self.points.dim()];
        for pair in sample.windows(2) {
            let [a, b] = [pair[0], pair[1]].map(|row| self.points.row(row as usize));
            for (spread, (a, b)) in spreads.iter_mut().zip(a.iter().zip(b)) {
                *spread += (a.wide() - b.wide()).abs();
            }
        }
        (0..spreads.len())
            .max_by_key(|&column| (spreads[column] / self.reaches[column]).to_bits())
            .unwrap_or(0)
    }

    /// The cut, if it is allowed and each side sheds at least `least_shed` rows.
    fn cut(
        &self,
        rows: &[u32],
        column: usize,
        threshold: f64,
        least_shed: usize,
    ) -> Option<Division> {
        let side = |sign: f64| -> Vec<u32> {
            let stays =
                |&row: &u32| sign * (self.value(row, column) - threshold) <= self.reaches[column];
            rows.iter().copied().filter(stays).collect()
        };
        let sides = [side(1.0), side(-1.0)];
        let shed = rows.len() - sides[0].len().max(sides[1].len());
        let is_allowed =
            shed >= least_shed.max(1) && is_compact(rows.len(), sides[0].len(), sides[1].len());
        is_allowed.then_some(Division::Cut { column, threshold, sides })
    }

    /// Of the cuts at an odd number of radii from a median, the allowed one that sheds most.
    fn best_cut(&self, rows: &[u32], medians: &[f64]) -> Option<Division> {
        let (dim, bands) = (self.points.dim(), bands(self.points.dim()));
        let mut best = None;
        for (column, sign) in (0..dim).flat_map(|column| [(column, 1.0), (column, -1.0)]) {
            let (median, reach) = (medians[column], self.reaches[column]);
            // For each j, the rows more than 2j radii to this side of the median.
            let mut beyond = vec![0; bands + 1];
            for &row in rows {
                let pairs = sign * (self.value(row, column) - median) / (2.0 * reach);
                beyond.iter_mut().take(pairs.ceil() as usize).for_each(|count| *count += 1);
            }
            for j in 0..bands {
                let shed = beyond[j + 1];
                if is_compact(rows.len(), rows.len() - shed, beyond[j])
                    && best.is_none_or(|(most, _, _)| shed > most)
                {
                    best = Some((shed, column, median + sign * (2 * j + 1) as f64 * reach));
                }
            }
        }
        best.and_then(|(_, column, threshold)| {
            self.cut(rows, column, threshold, rows.len() / (4 * dim))
        })
    }

    /// The box of 2J radii about `centre`, if it holds at least `least` rows.
    fn boxed(&self, rows: &[u32], centre: &[f64], least: usize) -> Option<Division> {
        let radii = 2.0 * bands(self.points.dim()) as f64;
        let is_inside = |&row: &u32| {
            let mut columns = self.points.row(row as usize).iter().zip(centre).zip(&self.reaches);
            columns.all(|((x, centre), reach)| (x.wide() - centre).abs() <= radii * reach)
        };
        let (inside, rest): (Vec<u32>, Vec<u32>) = rows.iter().copied().partition(is_inside);
        (inside.len() >= least).then(|| Division::Box { stand_in: inside[0], rest })
    }
}

fn is_compact(rows: usize, left: usize, right: usize) -> bool {
    let [rows, left, right] = [rows, left, right].map(|count| (count as u64).pow(2));
    left + right <= rows
}
