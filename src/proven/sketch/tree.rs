//! One tree of sketches: a node's children hold its rows by key, about its own centre.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytemuck::{Pod, Zeroable};

use super::keys::{Sketcher, draw};
use crate::buffer::Buffer;
use crate::error::Result;
use crate::file::{Reader, Writer};
use crate::memory;
use crate::metric::Metric;
use crate::parallel::Work;
use crate::proven::mapped_rows::{MappedRows, sample};
use crate::proven::settings::Budget;
use crate::random::Rng;

pub(super) const LEAF_ROWS: usize = 32;
/// A larger node takes its median from this many rows. Only the time depends on it.
pub(super) const MEDIAN_ROWS: usize = 127;
const STEP_ROWS: usize = 512;
/// What a row takes under each of its keys while a level is grown, beside its number.
const SORTING_BYTES: usize = 16;

pub(super) struct SketchTree {
    /// By depth and column.
    multipliers: Buffer<f64>,
    centers: Buffer<f64>,
    /// The root first, and then level by level.
    pub nodes: Buffer<SketchNode>,
    pub rows: Buffer<u32>,
}

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct SketchNode {
    key: u32,
    center: u32,
    /// A range of nodes, by ascending key. A leaf's is empty.
    pub children: [u32; 2],
    /// A range of rows to measure here: a leaf's all, or else the one nearest the centre.
    pub rows: [u32; 2],
}

pub(super) struct SketchGrower<'a> {
    pub mapped: &'a MappedRows<'a>,
    pub metric: &'a Metric<f64>,
    pub eta: f64,
    pub depth: usize,
    /// In bytes. A level that would pass it is not grown, which costs only time.
    pub allowance: usize,
    pub work: Work<'a>,
}

/// A node's centre, the row nearest that, and its rows' keys in order.
pub(super) struct Split {
    center: Vec<f64>,
    nearest: u32,
    pub keyed: Vec<(u32, u32)>,
}

impl SketchGrower<'_> {
    /// The size of a tree that is one leaf.
    pub fn least_bytes(rows: usize, dim: usize, depth: usize) -> usize {
        size_of::<SketchNode>() + rows * size_of::<u32>() + depth * dim * size_of::<f64>()
    }

    pub fn grow(&self, count: usize, rng: &mut Rng) -> Result<SketchTree> {
        let dim = self.mapped.dim();
        let multipliers: Vec<f64> =
            (0..self.depth).flat_map(|_| draw(dim, self.metric.p(), rng)).collect();
        let (mut nodes, mut centers, mut stored) =
            (vec![SketchNode::default()], Vec::new(), Vec::new());
        let mut store = |node: &mut SketchNode, rows: &[u32]| {
            node.rows = [Budget::as_u32(stored.len())?, Budget::as_u32(stored.len() + rows.len())?];
            stored.extend_from_slice(rows);
            Result::<()>::Ok(())
        };
        let mut open = vec![(0, Vec::from_iter(0..count as u32))];
        let mut bytes = Self::least_bytes(count, dim, self.depth);
        for multipliers in multipliers.chunks_exact(dim) {
            for (node, rows) in open.extract_if(.., |(_, rows)| rows.len() <= LEAF_ROWS) {
                store(&mut nodes[node], &rows)?;
            }
            let freed = open.iter().map(|(_, rows)| size_of_val(&rows[..])).sum::<usize>();
            let spent = AtomicUsize::new(bytes - freed);
            let splits = self.work.map(&open, |(_, rows)| self.split(rows, multipliers, &spent))?;
            bytes = spent.into_inner();
            if bytes > self.allowance {
                break;
            }
            bytes -= splits.iter().map(|split| split.keyed.len() * SORTING_BYTES).sum::<usize>();
            memory::expect(2 * bytes)?;
            for ((node, _), Split { center, nearest, keyed }) in
                std::mem::take(&mut open).into_iter().zip(splits)
            {
                let first = Budget::as_u32(nodes.len())?;
                for child in keyed.chunk_by(|a, b| a.0 == b.0) {
                    open.push((nodes.len(), child.iter().map(|&(_, row)| row).collect()));
                    nodes.push(SketchNode { key: child[0].0, ..SketchNode::default() });
                }
                nodes[node].children = [first, Budget::as_u32(nodes.len())?];
                nodes[node].center = (centers.len() / dim) as u32;
                centers.extend(center);
                store(&mut nodes[node], &[nearest])?;
            }
            self.work.advance(1);
        }
        open.into_iter().try_for_each(|(node, rows)| store(&mut nodes[node], &rows))?;
        Ok(SketchTree {
            multipliers: multipliers.into(),
            centers: centers.into(),
            nodes: nodes.into(),
            rows: stored.into(),
        })
    }

    /// Adds its bytes to `spent`, and is cut short once they pass the allowance.
    pub fn split(&self, rows: &[u32], multipliers: &[f64], spent: &AtomicUsize) -> Result<Split> {
        let center = self.median(rows);
        let sketcher = Sketcher { center: &center, multipliers };
        let steps = self.work.map(rows.chunks(STEP_ROWS), |run| {
            let (mut point, mut scaled) = (vec![0.0; center.len()], vec![0.0; center.len()]);
            let (mut nearest, mut keyed) = ((u64::MAX, run[0]), Vec::new());
            for &row in run.iter().take_while(|_| spent.load(Relaxed) <= self.allowance) {
                self.mapped.write_image(row, &mut point);
                nearest = nearest.min((self.metric.distance(&point, &center).to_bits(), row));
                keyed
                    .extend(sketcher.row_keys(&point, self.eta, &mut scaled).map(|key| (key, row)));
            }
            spent.fetch_add(keyed.len() * (size_of::<u32>() + SORTING_BYTES), Relaxed);
            memory::expect(size_of_val(&keyed[..])).map(|()| (nearest, keyed))
        })?;
        let nearest =
            steps.iter().map(|&(nearest, _)| nearest).min().map_or(rows[0], |(_, row)| row);
        let keys = steps.iter().map(|(_, keyed)| keyed.len()).sum();
        let mut keyed = memory::collect(keys, steps.into_iter().flat_map(|(_, keyed)| keyed))?;
        keyed.sort_unstable();
        let children = keyed.chunk_by(|a, b| a.0 == b.0).count();
        let bytes = size_of_val(&center[..]) + size_of::<u32>();
        spent.fetch_add(bytes + children * size_of::<SketchNode>(), Relaxed);
        Ok(Split { center, nearest, keyed })
    }

    fn median(&self, rows: &[u32]) -> Vec<f64> {
        let sample = sample(rows, MEDIAN_ROWS);
        let points = self.mapped.images(&sample);
        let (dim, mut values) = (self.mapped.dim(), Vec::new());
        let middle = |column: usize| {
            values.clear();
            values.extend(points[column..].iter().step_by(dim));
            *values.select_nth_unstable_by(sample.len() / 2, f64::total_cmp).1
        };
        (0..dim).map(middle).collect()
    }
}

impl SketchTree {
    /// Lists the rows on the query's one path. None if the tree is damaged.
    pub fn walk(&self, query: &[f64], scaled: &mut [f64], seen: &mut Vec<u32>) -> Option<()> {
        let range = |[start, end]: [u32; 2]| start as usize..end as usize;
        let (mut node, mut levels) =
            (self.nodes.first()?, self.multipliers.chunks_exact(query.len()));
        loop {
            seen.extend(self.rows.get(range(node.rows))?);
            let children = self.nodes.get(range(node.children))?;
            if children.is_empty() {
                return Some(());
            }
            let center = self.centers.chunks_exact(query.len()).nth(node.center as usize)?;
            let key = Sketcher { center, multipliers: levels.next()? }.query_key(query, scaled);
            match key.and_then(|key| children.binary_search_by_key(&key, |child| child.key).ok()) {
                Some(at) => node = &children[at],
                None => return Some(()),
            }
        }
    }

    pub fn bytes(&self) -> usize {
        self.multipliers.bytes() + self.centers.bytes() + self.nodes.bytes() + self.rows.bytes()
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        file.array(b"KMUL", &self.multipliers);
        file.array(b"KCEN", &self.centers);
        file.array(b"KNOD", &self.nodes);
        file.array(b"KROW", &self.rows);
    }

    pub fn read(file: &mut Reader) -> Result<Self> {
        Ok(Self {
            multipliers: file.array(b"KMUL")?,
            centers: file.array(b"KCEN")?,
            nodes: file.array(b"KNOD")?,
            rows: file.array(b"KROW")?,
        })
    }
}
