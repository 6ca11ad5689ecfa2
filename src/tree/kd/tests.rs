//! The k-d tree's boxes and bounds against the oracle.

use fearless_simd::Fallback;

use super::KdTree;
use super::bounds::LowerBounds;
use crate::metric::Metric;
use crate::metric::tests::metrics;
use crate::row_set::Bits;
use crate::search::Space;
use crate::{Execution, Points, oracle, random};

#[test]
fn a_box_holds_its_rows_and_no_bound_passes_a_true_distance() {
    let (count, dim, mut rng, simd) = (1100, 5, random::stream(0, 0), Fallback::new());
    let (values, plain) = (oracle::uneven_rows(count, dim, &mut rng), Metric::new(2.0).unwrap());
    let space = Space::new(Points::new(&values, dim).unwrap(), &plain);
    let built = Execution::new().run(true, |work| KdTree::build(space, 0, work)).unwrap();
    let tree = built.view();
    for metric in metrics::<f32>() {
        let (query, p) = (oracle::uneven_rows(1, dim, &mut rng), metric.p());
        let distance = |&row: &u32| oracle::distance(space.row(row), &query, p);
        let mut distances = Vec::from_iter(built.order().iter().map(distance));
        let bound = *distances.select_nth_unstable_by(count / 20, f64::total_cmp).1;
        let (mut bounds, mut pending) = (LowerBounds::new(&metric), vec![tree.root()]);
        bounds.fit(bound);
        let mut kept = 0;
        while let Some(node) = pending.pop() {
            let (near, inside, parts): (_, _, Vec<&[u32]>) = if node.level == 0 {
                let scores = bounds.rows(&query, tree.columns(node.number));
                let near = bounds.maybe_within(simd, &scores);
                kept += near.count_ones() as usize;
                (near, bounds.surely_within(simd, &scores), tree.rows(node).chunks(1).collect())
            } else {
                let (boxes, lanes) = tree.children(node);
                let children = Bits(lanes.into()).map(|lane| node.child(lane));
                pending.extend(children.clone());
                for (lane, child) in children.clone().enumerate() {
                    let rows = tree.rows(child).iter();
                    let mut values = rows.flat_map(|&row| space.row(row).iter().zip(boxes));
                    assert!(values.all(|(x, [low, high])| (low[lane]..=high[lane]).contains(x)));
                }
                let near = bounds.maybe_within(simd, &bounds.nearest_corners(&query, boxes));
                let inside = bounds.surely_within(simd, &bounds.farthest_corners(&query, boxes));
                (near, inside, children.map(|child| tree.rows(child)).collect())
            };
            for (lane, rows) in parts.iter().enumerate() {
                let verdict = |row| if distance(row) <= bound { near } else { !inside };
                assert!(rows.iter().all(|row| verdict(row) >> lane & 1 == 1), "p = {p}");
            }
        }
        assert!((count / 20..count / 2).contains(&kept) || p < 1.0, "p = {p} keeps {kept}");
    }
}
