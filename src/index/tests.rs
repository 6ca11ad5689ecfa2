//! Files that Python saved, read from Rust: whole, and damaged in every way.
//!
//! These are unit tests because each test crate compiles the generic index again, which is slow.

#[path = "../../tests/damage/mod.rs"]
mod damage;
#[path = "../../examples/save_and_search.rs"]
mod example;

use std::io::Cursor;

use rand::{RngExt, SeedableRng};

use super::approximate::is_worth_trying;
use crate::metric::Metric;
use crate::parallel::Work;
use crate::recall::Calibrator;
use crate::search::Space;
use crate::tree::Forest;
use crate::{Builder, Error, Index, Loader, Method, Options, Points};

const EXACT: &[u8] = include_bytes!("../../tests/saved/v1-exact.lpann");
const GRAPH: &[u8] = include_bytes!("../../tests/saved/v1-graph.lpann");
const AUTO: &[u8] = include_bytes!("../../tests/saved/v1-auto.lpann");
const MAZUR: &[u8] = include_bytes!("../../tests/saved/v1-mazur.lpann");
const SKETCH: &[u8] = include_bytes!("../../tests/saved/v2-sketch.lpann");
const NET: &[u8] = include_bytes!("../../tests/saved/v2-net.lpann");
const FULL: &[u8] = include_bytes!("../../tests/saved/v3-full.lpann");
const MATRICES: &[u8] = include_bytes!("../../tests/saved/v2-matrices.lpann");
const INDYK: &[u8] = include_bytes!("../../tests/saved/v1-indyk.lpann");
const LADDER: &[u8] = include_bytes!("../../tests/saved/v1-ladder.lpann");
const WINDOWS: &[u8] = include_bytes!("../../tests/saved/v2-windows.lpann");
const LABELS: &[u8] = include_bytes!("../../tests/saved/v2-labels.lpann");
const NIBBLES: &[u8] = include_bytes!("../../tests/saved/v2-nibbles.lpann");
const RECORDS: &[u8] = include_bytes!("../../tests/saved/v3-records.lpann");

fn read(file: &[u8]) -> crate::Result<Index<f32>> {
    Loader::new().read(Cursor::new(file))
}

fn known_row(row: i64, dim: i64) -> Vec<f32> {
    let far = if row % 50 == 49 { 100_000 } else { 0 };
    (row * dim..(row + 1) * dim).map(|number| (number.pow(3) % 1009 % 61 + far) as f32).collect()
}

#[test]
fn rust_reads_the_files_that_python_wrote_and_writes_the_same_bytes() {
    for (file, method, dim) in
        [(GRAPH, Method::Graph, 3), (AUTO, Method::Auto, 3), (MAZUR, Method::Mazur, 32)]
    {
        let (index, row) = (read(file).unwrap(), known_row(49, dim));
        assert_eq!((index.method(), &index.get(&[49]).unwrap()), (method, &row));
        let mut written = Vec::new();
        index.write(&mut written).unwrap();
        assert!(written == file);
        let found = index.search(Points::new(&row, row.len()).unwrap(), 1, Options::new()).unwrap();
        assert_eq!(found.of(0), (&[0.0][..], &[49][..]));
    }
    assert_eq!(read(EXACT).unwrap_err(), Error::Precision { stored: "f64" });
    assert_eq!(Loader::new().read::<f64>(Cursor::new(EXACT)).unwrap().len(), 69);
}

#[test]
fn a_hopeless_graph_is_ruled_out_before_it_is_built() {
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(0);
    let (values, metric) =
        (Vec::from_iter((0..6000 * 128).map(|_| rng.random::<f32>())), Metric::new(4.0).unwrap());
    let space = Space::new(Points::new(&values, 128).unwrap(), &metric);
    let decide = |work: Work| {
        let forest = Forest::build(space, work)?;
        is_worth_trying(space, &forest, Method::Auto, &Calibrator::new(0), work)
    };
    assert!(!crate::Execution::new().run(false, decide).unwrap());
}

#[test]
fn the_example_runs() {
    example::main().unwrap();
}

#[test]
fn labels_and_names_come_back_from_a_file() {
    let mut index = read(LABELS).unwrap();
    assert_eq!(index.columns().unwrap(), ["x", "größe", "z"]);
    let row = known_row(0, 3);
    let row = Points::new(&row, 3).unwrap();
    let ids = index.add_with_labels(row, None, Some(&["new"]), Default::default()).unwrap();
    assert_eq!(index.labels(&[7, 39, ids[0]]).unwrap(), ["007", "", "new"]);
}

#[test]
fn every_truncation_and_every_flipped_byte_is_refused() {
    let mut scheme = Vec::new();
    let line = Points::new(&[0.0_f32, 1.0, 900.0], 1).unwrap();
    Builder::new(3.0)
        .method(Method::Mazur)
        .radius(1.0)
        .build(line)
        .unwrap()
        .write(&mut scheme)
        .unwrap();
    for mut file in [GRAPH.to_vec(), scheme] {
        for at in 0..file.len() {
            let refusal = read(&file[..at]).unwrap_err();
            assert_eq!(matches!(refusal, Error::Damaged { .. }), at > 0, "cut at {at}: {refusal}");
            file[at] ^= 1 << (at % 8);
            let refusal = read(&file).unwrap_err();
            assert_eq!(matches!(refusal, Error::Damaged { .. }), at >= 8, "byte {at}: {refusal}");
            file[at] ^= 1 << (at % 8);
        }
    }
}

#[test]
fn no_damage_under_valid_checksums_causes_a_panic() {
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(0);
    let nasty = [
        0,
        1,
        33,
        1 << 31,
        (1 << 32) - 1,
        1 << 63,
        u64::MAX,
        f64::INFINITY.to_bits(),
        0x7fc0_0000_7f80_0000,
    ];
    let (mut opened, rounds) = (0, 300);
    for original in [
        EXACT, GRAPH, MAZUR, LADDER, INDYK, WINDOWS, NIBBLES, LABELS, SKETCH, NET, MATRICES,
        RECORDS, FULL,
    ] {
        let word =
            |at: usize| u64::from_le_bytes(original[at..at + 8].try_into().unwrap()) as usize;
        let sections =
            (0..word(8) >> 32).map(|number| (word(40 + 24 * number), word(48 + 24 * number)));
        // Each section is hit as often as any other, however small.
        let targets: Vec<_> =
            sections.filter(|&(_, bytes)| bytes >= 8).chain([(8, word(40) - 8)]).collect();
        for _ in 0..rounds {
            let mut file = original.to_vec();
            let (start, bytes) = targets[rng.random_range(0..targets.len())];
            let value = if rng.random() {
                nasty[rng.random_range(0..nasty.len())]
            } else {
                rng.random_range(0..100)
            };
            let first = rng.random_range(0..bytes / 8);
            for at in first..if rng.random() { first + 1 } else { bytes / 8 } {
                file[start + 8 * at..][..8].copy_from_slice(&value.to_le_bytes());
            }
            damage::reseal(&mut file);
            opened += usize::from(damage::exercise(&file));
        }
    }
    assert!((5 * rounds..13 * rounds).contains(&opened), "{opened} opened");
}

#[test]
fn an_index_can_be_shared_between_threads() {
    let index = std::sync::Arc::new(read(GRAPH).unwrap());
    let search = |row| {
        let index = index.clone();
        std::thread::spawn(move || {
            index.search(Points::new(&known_row(row, 3), 3)?, 1, Options::new())
        })
    };
    for thread in [1, 2, 3].map(search) {
        assert_eq!(thread.join().unwrap().unwrap().distances, [0.0]);
    }
}
