//! The PCA tree's bounds against the oracle.

use rand::RngExt;

use super::fast_scan::{CELLS, FastScan, LeafCodes, STRIP_COLUMNS, Tile};
use crate::metric::tests::metrics;
use crate::tree::BLOCK_ROWS;
use crate::{oracle, random};

#[test]
fn the_fast_scan_keeps_every_row_within_the_bound_and_drops_most_others() {
    let (dim, blocks) = (2 * STRIP_COLUMNS, 8);
    let mut rng = random::stream(0, 0);
    let mut point = || (0..dim).map(|_| rng.random_range(0.0..CELLS as f32)).collect::<Vec<_>>();
    let rows: Vec<Vec<f32>> = (0..blocks * BLOCK_ROWS).map(|_| point()).collect();
    let mut tiles = vec![Tile::default(); 2 * blocks];
    for (number, row) in rows.iter().enumerate() {
        for (column, &x) in row.iter().enumerate() {
            let tile = &mut tiles[column / STRIP_COLUMNS * blocks + number / BLOCK_ROWS];
            tile[column % STRIP_COLUMNS / 2][number % BLOCK_ROWS] |=
                (x as u8) << (4 * (column % 2));
        }
    }
    let columns: Vec<u32> = (0..dim as u32).collect();
    let cells = LeafCodes {
        columns: &columns,
        starts: &vec![0.0; dim],
        widths: &vec![1.0; dim],
        tiles: &tiles,
    };
    for metric in metrics::<f32>() {
        let (query, mut survivors) = (point(), Vec::new());
        let distances: Vec<f64> =
            rows.iter().map(|row| oracle::distance(row, &query, metric.p())).collect();
        let bound = *distances.clone().select_nth_unstable_by(4, f64::total_cmp).1;
        FastScan::new(&metric, dim as f64).scan(cells, u64::MAX, &query, bound, &mut survivors);
        let survives =
            |row: usize| survivors.iter().any(|survivor| usize::from(survivor.row) == row);
        assert!(
            (0..rows.len()).all(|row| distances[row] > bound || survives(row)),
            "p = {}",
            metric.p()
        );
        // Uniform noise is the hardest data, and at low p its distances are nearly all alike.
        assert!(metric.p() < 4.0 || survivors.len() < rows.len() / 2, "p = {}", metric.p());
    }
}
