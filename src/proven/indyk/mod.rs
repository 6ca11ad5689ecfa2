//! Indyk's tree for l_inf, and for finite p the scaling of Andoni, Indyk and Krauthgamer.
//!
//! Divide each coordinate by the p-th root of its own exponential variable. The largest scaled
//! coordinate of x is then at most u |x|_p with probability exp(-u^-p). So with probability 1/2 a
//! point within r comes within r' = r (ln 2)^(-1/p) in l_inf, and with probability 3/4 no point
//! beyond c (log2 4n)^(1/p) r comes within c r'. Each tree thus succeeds with probability 1/4.

mod grow;

use bytemuck::{Pod, Zeroable};
use rand::RngExt;
use rand_distr::Exp1;

use crate::buffer::Buffer;
use crate::error::Result;
use crate::file::{Reader, Writer, ensure};
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::proven::recursion::schedule::PADDING;
use crate::proven::report::Guarantee;
use crate::proven::settings::Budget;
use crate::random;
use crate::search::{Collector, Found, Goal, Query, Space};
use grow::IndykGrower;

pub(crate) struct Indyk {
    pub guarantee: Guarantee,
    trees: Vec<IndykTree>,
}

/// Thresholds are in the rows' own units, so a query needs no scaling.
struct IndykTree {
    nodes: Buffer<IndykNode>,
    rows: Buffer<u32>,
}

/// A cut, a box or a leaf. Children come after their parent.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct IndykNode {
    /// A cut sends a query left if its coordinate in `column` is at most this.
    threshold: f64,
    column: u32,
    /// Zero where there is no child. A box has only a left one.
    children: [u32; 2],
    /// The rows to measure here: none at a cut, one that stands for a whole box, or a leaf's all.
    rows: [u32; 2],
    unused: u32,
}

/// The J of the construction: a box reaches 2J radii from its centre, and the factor is 4J + 1.
fn bands(dim: usize) -> usize {
    (4.0 * dim as f64).log2().log2().ceil() as usize
}

impl Indyk {
    pub fn build<T: Scalar>(
        space: Space<T>,
        radius: f64,
        failure: f64,
        seed: u64,
        budget: &Budget,
        work: Work,
    ) -> Result<Self> {
        let (p, rows, dim) = (space.metric.p(), space.points.len(), space.points.dim());
        let count = if p.is_finite() { (failure.ln() / 0.75_f64.ln()).ceil() as usize } else { 1 };
        let by_scaling = (4.0 * rows.max(1) as f64).log2().powf(1.0 / p);
        let factor = (4 * bands(dim) + 1) as f64 * by_scaling * PADDING * PADDING;
        work.begin("trees", count);
        let trees = work.map(0..count as u64, |number| {
            let mut rng = random::stream(seed, number);
            // The scaled radius r', in each column's own unit.
            let reach = |column: usize| {
                let stretch = (rng.sample::<f64, _>(Exp1) / std::f64::consts::LN_2).powf(1.0 / p);
                radius * stretch * PADDING
                    / space.metric.scales().map_or(1.0, |scales| scales[column])
            };
            let reaches = (0..dim).map(reach).collect();
            let tree = IndykGrower { points: space.points, reaches, budget, work }.grow();
            work.advance(1);
            tree
        })?;
        Ok(Self { guarantee: Guarantee { radius, factor, failure }, trees })
    }

    /// The nearest row on the query's paths. Trees are tried until one is within the radius itself.
    pub fn near<T: Scalar>(&self, space: Space<T>, query: Query<T>, goal: Goal) -> Result<Found> {
        let mut collector = Collector::new(space, query, goal);
        for tree in &self.trees {
            ensure(tree.walk(&mut collector).is_some(), "a tree's node is out of range")?;
            if collector.bound() <= self.guarantee.radius {
                break;
            }
        }
        Ok(collector.finish())
    }

    pub fn bytes(&self) -> usize {
        self.trees.iter().map(|tree| tree.nodes.bytes() + tree.rows.bytes()).sum()
    }

    pub fn stored_points(&self) -> usize {
        self.trees.iter().map(|tree| tree.rows.len()).sum()
    }

    pub fn write<'a>(&'a self, file: &mut Writer<'a>) {
        let Guarantee { radius, factor, failure } = self.guarantee;
        let [radius, factor, failure] = [radius, factor, failure].map(f64::to_bits);
        file.words(b"INDY", &[radius, factor, failure, self.trees.len() as u64]);
        for tree in &self.trees {
            file.array(b"INOD", &tree.nodes);
            file.array(b"IROW", &tree.rows);
        }
    }

    pub fn read(file: &mut Reader) -> Result<Self> {
        let [radius, factor, failure, count] = file.words(b"INDY")?;
        let [radius, factor, failure] = [radius, factor, failure].map(f64::from_bits);
        let trees = (0..count)
            .map(|_| Ok(IndykTree { nodes: file.array(b"INOD")?, rows: file.array(b"IROW")? }));
        let trees = trees.collect::<Result<_>>()?;
        Ok(Self { guarantee: Guarantee { radius, factor, failure }, trees })
    }
}

impl IndykTree {
    /// Offers the rows on the query's one path. None if the tree is damaged.
    fn walk<T: Scalar>(&self, collector: &mut Collector<T>) -> Option<()> {
        let (mut at, stored) = (0, collector.space.points.len());
        loop {
            let IndykNode { threshold, column, children, rows: [start, end], .. } =
                *self.nodes.get(at)?;
            let rows = self.rows.get(start as usize..end as usize)?;
            rows.iter().all(|&row| (row as usize) < stored).then(|| collector.scan(rows))?;
            let goes_right = collector.query.get(column as usize)?.wide() > threshold;
            match children[usize::from(goes_right)] as usize {
                0 => return Some(()),
                child => at = (child > at).then_some(child)?,
            }
        }
    }
}
