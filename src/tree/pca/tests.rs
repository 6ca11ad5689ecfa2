//! The PCA tree's boxes and bounds against the oracle.

use super::PcaTree;
use super::fast_scan::FastScan;
use crate::metric::Metric;
use crate::metric::tests::metrics;
use crate::search::Space;
use crate::{Execution, Points, oracle, random};

#[test]
fn a_box_holds_its_rows_and_the_fast_scan_keeps_every_row_within_the_bound() {
    let (count, dim, mut rng) = (2100, 21, random::stream(0, 0));
    let (values, plain) = (oracle::uneven_rows(count, dim, &mut rng), Metric::new(2.0).unwrap());
    let space = Space::new(Points::new(&values, dim).unwrap(), &plain);
    let tree = Execution::new().run(true, |work| PcaTree::build(space, 0, work)).unwrap();
    let (mut pending, mut leaves) = (vec![tree.shape.root()], Vec::new());
    while let Some(node) = pending.pop() {
        let (low, high) = tree.corners(node);
        let holds = |&row: &u32| (0..dim).all(|i| (low[i]..=high[i]).contains(&space.row(row)[i]));
        assert!(tree.rows(node).iter().all(holds));
        match tree.shape.children(node) {
            Some((left, right)) if !tree.shape.is_leaf(node) => pending.extend([left, right]),
            _ => leaves.push(node),
        }
    }
    for metric in metrics::<f32>() {
        let (query, p) = (oracle::uneven_rows(1, dim, &mut rng), metric.p());
        let distance = |&row: &u32| oracle::distance(space.row(row), &query, p);
        let mut distances = Vec::from_iter(tree.order().iter().map(distance));
        let bound = *distances.select_nth_unstable_by(20, f64::total_cmp).1;
        let (scan, mut survivors, mut kept) = (FastScan::new(&metric, tree.breadth), Vec::new(), 0);
        for &leaf in &leaves {
            scan.scan(tree.codes(leaf), u64::MAX, &query, bound, &mut survivors);
            kept += survivors.len();
            let mut near = (0..).zip(tree.rows(leaf)).filter(|(_, row)| distance(row) <= bound);
            assert!(near.all(|(at, _)| survivors.iter().any(|kept| kept.row == at)), "p = {p}");
        }
        // Noise is the hardest data, and at low p its distances are nearly all alike.
        assert!(kept < count / 2 || p < 2.0, "p = {p} keeps {kept}");
    }
}
