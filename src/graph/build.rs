//! Building a graph: RobustPrune on the leaves' proposals, then links back, then a way to every vertex.

use super::codes::Codes;
use super::leaves::Proposals;
use super::projection::Projection;
use super::prune::Pruner;
use super::twins::Twins;
use super::{DEGREE, Graph, Links, NONE, OWN_LINKS, used};
use crate::buffer::Buffer;
use crate::error::Result;
use crate::memory;
use crate::metric::{Scalar, prefetch};
use crate::parallel::Work;
use crate::row_set::RowSet;
use crate::search::Space;
use crate::tree::Forest;

const STEP_VERTICES: usize = 256;

impl Graph {
    pub fn build<T: Scalar>(space: Space<T>, forest: &Forest<T>, work: Work) -> Result<Self> {
        let codes = Codes::fitted(space, forest, work)?;
        let mut graph = Self { codes, twins: Twins::default(), links: Buffer::default() };
        let vertices = graph.append(space, forest.order(), work)?;
        let proposals = {
            let projection = Projection::of_rows(space, &vertices, graph.codes.fine_step(), work)?;
            Proposals::find(space.metric.backend(), &projection, work)?
        };

        work.begin("graph", vertices.len());
        let mut chosen = Buffer::<Links>::zeroed(vertices.len())?;
        work.for_each(chosen.chunks_mut(STEP_VERTICES).enumerate(), |(step, chosen)| {
            let (mut pruner, mut proposed) = (Pruner::new(&graph.codes, space.metric), Vec::new());
            for (point, links) in (step * STEP_VERTICES..).zip(&mut *chosen) {
                let others = proposals
                    .list(point, &mut proposed)
                    .iter()
                    .map(|&other| vertices[other as usize]);
                let ranked = pruner.ranked(vertices[point], others);
                *links = pruner.robust_prune(&ranked);
            }
            work.advance(chosen.len());
            Ok(())
        })?;
        drop(proposals);

        graph.links.grow(space.points.len(), [NONE; DEGREE])?;
        link_both_ways(&mut graph.links, &vertices, &chosen, work)?;
        graph.connect(&vertices)?;
        Ok(graph)
    }

    /// Makes every vertex reachable from the first, as far as spare links allow. `vertices` has them
    /// all, in a tree's order. Each part that is cut off is linked both ways to a vertex before it.
    pub(super) fn connect(&mut self, vertices: &[u32]) -> Result<()> {
        let (rows, links) = (self.links.len(), &mut *self.links);
        // Links that first reached a vertex must stay. Any other may be replaced.
        let mut parents = memory::collect(rows, (0..rows).map(|_| NONE))?;
        let (mut queue, mut done, mut reached) =
            (memory::with_capacity(vertices.len())?, 0, RowSet::default());
        for (at, &first) in vertices.iter().enumerate() {
            if reached.contains(first) {
                continue;
            }
            let mut link = |from: u32, to: u32| {
                let own = &mut links[from as usize];
                let is_spare = |&link: &u32| parents.get(link as usize) != Some(&from);
                let last =
                    own.iter().rposition(is_spare).map(|last| last.min(used(own, rows).len()));
                own.contains(&to) || last.map(|last| own[last] = to).is_some()
            };
            if let Some(&host) = vertices[..at].iter().rev().find(|&&host| link(host, first)) {
                link(first, host);
                parents[first as usize] = host;
            }
            reached.set(first, true);
            queue.push(first);
            while let Some(&vertex) = queue.get(done) {
                done += 1;
                queue.get(done + 8).inspect(|&&later| prefetch(&links[later as usize]));
                for &next in used(&links[vertex as usize], rows) {
                    if !reached.contains(next) {
                        reached.set(next, true);
                        parents[next as usize] = vertex;
                        queue.push(next);
                    }
                }
            }
        }
        Ok(())
    }
}

/// Links each vertex to those that it has `chosen` and to those that have chosen it. Where they are
/// too many, links go by their best rank at either end. So a hub keeps the links to the vertices
/// that it is nearest to, however remote those are, and they have a way in.
pub(super) fn link_both_ways(
    links: &mut [Links],
    vertices: &[u32],
    chosen: &[Links],
    work: Work,
) -> Result<()> {
    let (rows, share) = (links.len(), links.len().div_ceil(work.threads()));
    let mut counts = memory::zeroed::<u8>(rows)?;
    // Each thread reads every choice, and writes only its own vertices' links.
    work.for_each(
        links.chunks_mut(share).zip(counts.chunks_mut(share)).enumerate(),
        |(part, (links, counts))| {
            let mut add = |from: u32, to: u32| {
                let at = (from as usize).wrapping_sub(part * share);
                if let Some(count) =
                    counts.get_mut(at).filter(|count| usize::from(**count) < DEGREE)
                {
                    let is_new = !links[at].iter().fold(false, |has, &link| has | (link == to));
                    links[at][usize::from(*count)] = if is_new { to } else { NONE };
                    *count += u8::from(is_new);
                }
            };
            for (&vertex, own) in vertices.iter().zip(chosen) {
                used(own, rows).iter().take(OWN_LINKS).for_each(|&link| add(vertex, link));
            }
            for rank in 0..DEGREE {
                work.check()?;
                for (&vertex, own) in
                    vertices.iter().zip(chosen).filter(|(_, own)| own[rank] != NONE)
                {
                    if rank >= OWN_LINKS {
                        add(vertex, own[rank]);
                    }
                    add(own[rank], vertex);
                }
            }
            Ok(())
        },
    )
}
