//! What the seeded test and the fuzzer both do with a damaged file.

use std::io::Cursor;

use lpann::{Execution, Index, Loader, MatrixIndex, Options, Points, Scalar};

/// Makes the header's and the table's checksums right again, so that damage gets past them.
pub fn reseal(file: &mut [u8]) {
    let Some(&[a, b, c, d]) = file.get(12..16) else { return };
    let table_end = (32 + 24 * u64::from(u32::from_le_bytes([a, b, c, d]))).next_multiple_of(64);
    if table_end <= file.len() as u64 {
        let checksum = crc32fast::hash(&file[32..table_end as usize]);
        file[24..28].copy_from_slice(&checksum.to_le_bytes());
        let checksum = crc32fast::hash(&file[..28]);
        file[28..32].copy_from_slice(&checksum.to_le_bytes());
    }
}

/// Opens the file unverified and makes every kind of call. Any may fail, but none may panic.
/// Returns whether it opened.
pub fn exercise(file: &[u8]) -> bool {
    let loader = Loader::new().verify(false).threads(1);
    loader.read::<f32>(Cursor::new(file)).map(call_everything).is_ok()
        || loader.read::<f64>(Cursor::new(file)).map(call_everything).is_ok()
        || loader.read_matrices(Cursor::new(file)).map(call_matrices).is_ok()
}

fn call_matrices(index: MatrixIndex) {
    let (entries, plain) = (vec![1.0; index.shape().0 * index.shape().1], Options::new());
    let query = Points::new(&entries, entries.len()).unwrap();
    let _ = (index.search(query, 3, plain), index.within(query, 1.0, plain));
    let _ = (index.near(query, None, plain), index.stages(), index.write(std::io::sink()));
}

fn call_everything<T: Scalar>(mut index: Index<T>) {
    let rows = index.get(&[0, 1, 2]).unwrap_or_else(|_| vec![T::default(); index.dim()]);
    let (queries, plain) = (Points::new(&rows, index.dim()).unwrap(), Options::new());
    let (many, ids) = (Vec::from_iter(10..25), Vec::from_iter(0..60));
    for options in [plain, plain.effort(20), plain.p(2.7), plain.allow(&ids).effort(9)] {
        let _ = (index.search(queries, 3, options), index.within(queries, 1.0, options));
        let _ = (index.count_within(queries, 2.0, options), index.near(queries, None, options));
    }
    if index.len() < 100 {
        let apart = plain.exclude(2);
        let _ = (index.search(None, 2, apart), index.count_within(None, 2.0, apart));
    }
    let _ =
        (index.explain(queries.row(0), None, true), index.stats(), index.write(std::io::sink()));
    let _ = (index.labels(&many), index.columns(), index.weights());
    let _ = index.add_with_labels(queries, None, Some(&["a", "", "b"]), Execution::new());
    let _ = index.remove(&[3], Execution::new());
    let _ = (index.remove(&many, Execution::new()), index.search(queries, 3, plain.effort(20)));
}
