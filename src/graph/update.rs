//! Adding rows to a graph, and carrying it over when rows are removed.

use super::build::link_both_ways;
use super::codes::Codes;
use super::link::Linker;
use super::prune::Pruner;
use super::twins::Twins;
use super::{DEGREE, Graph, Links, NONE, used};
use crate::buffer::Buffer;
use crate::error::Result;
use crate::memory;
use crate::metric::Scalar;
use crate::parallel::Work;
use crate::search::Space;
use crate::tree::Forest;

/// A step this many times off the one that the rows now call for is worth a new graph.
const STALE_STEP: f64 = 1.6;
/// A vertex is linked anew once it has lost more than one link in this many.
const BEREFT_SHARE: usize = 3;
/// Rows repaired in one parallel step.
const STEP_ROWS: usize = 256;
/// A new row's links, and what it takes to find its twins or to link it.
const ROW_BYTES: usize = 4 * DEGREE + 64;

impl Graph {
    /// Takes in the rows that `space` has gained, or on failure stays as it was. `forest` covers
    /// the old rows, and `order` lists at least the new ones.
    pub fn extend<T: Scalar>(
        &mut self,
        space: Space<T>,
        forest: &Forest<T>,
        order: impl Iterator<Item = u32>,
        work: Work,
    ) -> Result<()> {
        let rows = self.links.len();
        let linked = self.append(space, order, work).and_then(|vertices| {
            self.links.grow(space.points.len() - rows, [NONE; DEGREE])?;
            let mut linker = Linker::new(self, space, work).undoable_below(rows);
            let older = |row: u32, rows: &mut Vec<u32>| {
                let point = space.row(row);
                forest.rows_like(space, point, forest.place(space, point), true, rows);
            };
            let linked = linker.link_all(&vertices, &older);
            linked.inspect_err(|_| linker.undo())
        });
        linked.inspect_err(|_| {
            self.twins.truncate(rows);
            self.codes.truncate(rows);
            self.links.truncate(rows);
        })
    }

    /// Gives the new rows codes, and returns the vertices among them in `order`.
    pub(super) fn append<T: Scalar>(
        &mut self,
        space: Space<T>,
        order: impl Iterator<Item = u32>,
        work: Work,
    ) -> Result<Vec<u32>> {
        let first = self.links.len();
        self.codes.extend(space, work)?;
        memory::expect((space.points.len() - first) * ROW_BYTES)?;
        self.twins.extend(&self.codes, work)?;
        Ok(order.filter(|&row| row as usize >= first && self.twins.vertex(row) == row).collect())
    }

    pub fn has_stale_step<T: Scalar>(
        &self,
        space: Space<T>,
        forest: &Forest<T>,
        work: Work,
    ) -> Result<bool> {
        let ratio = Codes::fitted(space, forest, work)?.step / self.codes.step;
        Ok(!(1.0 / STALE_STEP..STALE_STEP).contains(&ratio))
    }

    /// The graph over `space`, whose rows are this graph's rows `kept`. A link to a vertex that is
    /// gone passes to one of that vertex's own neighbours, and a vertex that has lost many links,
    /// as at the edge of a hole, looks for new ones.
    pub fn without_the_rest<T: Scalar>(
        &self,
        kept: &[u32],
        space: Space<T>,
        forest: &Forest<T>,
        work: Work,
    ) -> Result<Self> {
        let codes = Codes::empty(self.codes.grain, self.codes.step, space.points.dim());
        let mut graph = Self { codes, twins: Twins::default(), links: Buffer::default() };
        let mut vertices = graph.append(space, forest.order(), work)?;
        let mut heirs = vec![NONE; self.links.len()];
        kept.iter().zip(0..).for_each(|(&old, new)| {
            heirs[self.twins.vertex(old) as usize] = graph.twins.vertex(new)
        });

        work.begin("repair", vertices.len());
        let mut repaired = Buffer::<Links>::zeroed(vertices.len())?;
        let steps = vertices.chunks(STEP_ROWS).zip(repaired.chunks_mut(STEP_ROWS));
        work.for_each(steps, |(vertices, repaired)| {
            let mut pruner = Pruner::new(&graph.codes, space.metric);
            for (&vertex, links) in vertices.iter().zip(repaired) {
                let old = self.twins.vertex(kept[vertex as usize]);
                *links = pruner.bypass(&self.links, old, |vertex| heirs[vertex as usize]);
            }
            work.advance(vertices.len());
            Ok(())
        })?;
        graph.links.grow(kept.len(), [NONE; DEGREE])?;
        link_both_ways(&mut graph.links, &vertices, &repaired, work)?;
        drop(repaired);
        let is_bereft = |&row: &u32| {
            let old =
                used(&self.links[self.twins.vertex(kept[row as usize]) as usize], heirs.len());
            let lost = old.iter().filter(|&&link| heirs[link as usize] == NONE).count();
            lost * BEREFT_SHARE > old.len()
        };
        let bereft: Vec<u32> = vertices.iter().copied().filter(is_bereft).collect();
        Linker::new(&mut graph, space, work).link_all(&bereft, &|row, rows| rows.push(row))?;
        // Linking may have found that some are twins after all.
        vertices.retain(|&vertex| graph.twins.vertex(vertex) == vertex);
        graph.connect(&vertices)?;
        Ok(graph)
    }
}
