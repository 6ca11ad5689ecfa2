//! Building a graph, adding rows to it, and carrying it over when rows are removed.

use super::codes::Codes;
use super::link::Linker;
use super::twins::Twins;
use super::{DEGREE, Graph, Links, NONE, used};
use crate::buffer::Buffer;
use crate::error::Result;
use crate::exact::{Forest, Space};
use crate::metric::Scalar;
use crate::parallel::Work;

/// A step this many times off the one that the rows now call for is worth a new graph.
const STALE_STEP: f64 = 1.6;
/// Rows repaired in one parallel step.
const STEP_ROWS: usize = 256;

impl Graph {
    pub fn build<T: Scalar>(space: Space<T>, forest: &Forest<T>, work: Work) -> Result<Self> {
        let codes = Codes::empty(Codes::step_for(space, forest, work)?, space.points.dim());
        let mut graph = Self { codes, twins: Twins::default(), links: Buffer::default() };
        let vertices = graph.append(space, forest.order(), work)?;
        let mut linker = Linker::new(&mut graph, space.metric, work);
        linker.link_all(&vertices, |_| Vec::new())?;
        linker.adopt_orphans();
        Ok(graph)
    }

    /// Takes in the rows that `space` has gained, or on failure stays as it was. `forest` covers
    /// the old rows, and `order` lists at least the new ones.
    pub fn extend<T: Scalar>(
        &mut self,
        space: Space<T>,
        forest: &Forest<T>,
        order: &[u32],
        work: Work,
    ) -> Result<()> {
        let rows = self.links.len();
        let linked = self.append(space, order.iter().copied(), work).and_then(|vertices| {
            let mut linker = Linker::new(self, space.metric, work).undoable_below(rows);
            let linked =
                linker.link_all(&vertices, |row| forest.rows_like(space, space.row(row), true).1);
            linked.inspect_err(|_| linker.undo())
        });
        linked.inspect_err(|_| {
            self.twins.truncate(rows);
            self.codes.truncate(rows);
            self.links.truncate(rows);
        })
    }

    /// Gives the new rows codes and empty links, and returns the vertices among them in `order`.
    fn append<T: Scalar>(
        &mut self,
        space: Space<T>,
        order: impl Iterator<Item = u32>,
        work: Work,
    ) -> Result<Vec<u32>> {
        let first = self.links.len();
        self.codes.extend(space, work)?;
        self.twins.extend(&self.codes, work)?;
        self.links.grow(space.points.len() - first, [NONE; DEGREE])?;
        Ok(order.filter(|&row| row as usize >= first && self.twins.vertex(row) == row).collect())
    }

    pub fn has_stale_step<T: Scalar>(
        &self,
        space: Space<T>,
        forest: &Forest<T>,
        work: Work,
    ) -> Result<bool> {
        let ratio = Codes::step_for(space, forest, work)? / self.codes.step;
        Ok(!(1.0 / STALE_STEP..STALE_STEP).contains(&ratio))
    }

    /// The graph over `space`, whose rows are this graph's rows `kept`. A link to a vertex that is
    /// gone passes to one of that vertex's own neighbours.
    pub fn without_the_rest<T: Scalar>(
        &self,
        kept: &[u32],
        space: Space<T>,
        work: Work,
    ) -> Result<Self> {
        let codes = Codes::empty(self.codes.step, space.points.dim());
        let mut graph = Self { codes, twins: Twins::default(), links: Buffer::default() };
        graph.append(space, std::iter::empty(), work)?;
        let mut heirs = vec![NONE; self.links.len()];
        kept.iter().zip(0..).for_each(|(&old, new)| {
            heirs[self.twins.vertex(old) as usize] = graph.twins.vertex(new)
        });

        work.begin("repair", kept.len());
        let mut links = std::mem::take(&mut graph.links);
        let mut linker = Linker::new(&mut graph, space.metric, work);
        work.for_each(links.chunks_mut(STEP_ROWS).enumerate(), |(step, links)| {
            for (row, links) in (step * STEP_ROWS..).zip(&mut *links) {
                if linker.graph.twins.vertex(row as u32) == row as u32 {
                    *links = self.inherited(self.twins.vertex(kept[row]), &heirs, &linker);
                }
            }
            work.advance(links.len());
            Ok(())
        })?;
        linker.graph.links = links;
        linker.adopt_orphans();
        Ok(graph)
    }

    fn inherited(&self, old: u32, heirs: &[u32], linker: &Linker) -> Links {
        let neighbours =
            |vertex: u32| used(&self.links[vertex as usize], heirs.len()).iter().copied();
        let vertex = heirs[old as usize];
        let (mut links, mut count) = ([NONE; DEGREE], 0);
        let mut gone = Vec::new();
        for neighbour in neighbours(old) {
            match heirs[neighbour as usize] {
                NONE => gone.push(neighbour),
                heir => (links[count], count) = (heir, count + 1),
            }
        }
        for neighbour in gone {
            let onward = neighbours(neighbour).map(|next| heirs[next as usize]);
            // Unused slots hold `NONE`, so this also leaves out the vertices that are gone.
            let onward: Vec<u32> =
                onward.filter(|next| *next != vertex && !links.contains(next)).collect();
            if let Some(nearest) = linker.ranked(vertex, &onward).first() {
                (links[count], count) = (nearest.vertex(), count + 1);
            }
        }
        links
    }
}
