//! Builds an index, saves it, maps it back and searches it: `cargo run --example save_and_search`.

use lpann::{Builder, Index, Loader, Options, Points};

const WIDTH: usize = 32;

/// The window of a signal that never repeats, from the time `start`.
fn window(start: f32) -> impl Iterator<Item = f32> {
    (0..WIDTH).map(move |step| start + step as f32).map(|t| (t / 3.0).sin() + (t * t / 2e4).sin())
}

pub(crate) fn main() -> lpann::Result<()> {
    let windows: Vec<f32> = (0..5000).flat_map(|start| window(start as f32)).collect();
    let path = std::env::temp_dir().join(format!("windows-{}.lpann", std::process::id()));
    Builder::new(4.0).build(Points::new(&windows, WIDTH)?)?.save(&path)?;

    let index: Index<f32> = Loader::new().mmap(true).load(&path)?;
    let query: Vec<f32> = window(1234.1).collect();
    for p in [1.0, 4.0, f64::INFINITY] {
        let found = index.search(Points::new(&query, WIDTH)?, 3, Options::new().p(p))?;
        println!("p = {p}: windows {:?} at distances {:.3?}", found.ids, found.distances);
        assert_eq!(found.ids[0], 1234);
    }
    drop(index);
    Ok(std::fs::remove_file(path)?)
}
