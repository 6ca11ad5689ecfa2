//! The methods with a proof: Krauthgamer and Petruschka's (c, r) near-neighbour structure, and the
//! others of their Table 1. `docs/scheme.md` describes them, and where we depart from the paper.
//!
//! | the paper's statement | module | its tests |
//! | --- | --- | --- |
//! | The Mazur map's two inequalities | [`mazur`], [`norm`], [`mapped_rows`] | `norm/tests.rs` |
//! | Sparse covers, and their size | [`cover`] | `cover/tests.rs` |
//! | A poly(d) structure to start from | [`base::grid`], [`base::net`] | `base/tests.rs` |
//! | A structure for l_2 to end in | [`base::lsh`] | `base/tests.rs` |
//! | The claim that one stage improves the factor | [`recursion::schedule`] | `recursion/tests/stage.rs` |
//! | The main theorem, by the double recursion | [`recursion`] | `recursion/tests/theorem.rs` |
//! | From near to nearest | [`ladder`] | `tests/test_variants.py` |
//! | The other rows of Table 1 | [`indyk`], [`sketch`], [`cover::carve`] | `sketch/tests.rs`, `tests/test_variants.py` |
//! | The remark on other norms | [`norm`] | `norm/tests.rs`, `recursion/tests/stage.rs` |
//!
//! [`engine`], [`settings`] and [`report`] face the index.

mod base;
mod cover;
mod engine;
mod indyk;
mod ladder;
mod mapped_rows;
mod mazur;
mod norm;
mod recursion;
mod report;
mod settings;
mod sketch;

pub use base::lsh::Lsh;
pub use cover::clusters::SparseCover;
pub use cover::sparse::{MetricSpace, sparse_cover, sparse_cover_of};
pub(crate) use engine::{Plan, Proven};
pub(crate) use indyk::Indyk;
pub(crate) use ladder::Ladder;
pub use mazur::mazur_map;
pub(crate) use norm::{Lp, Norm};
pub(crate) use recursion::probe::{Asker, Wanted};
pub use report::{Action, Guarantee, Rung, StageStats, Step};
pub(crate) use settings::Settings;
pub use settings::{Cover, Reduction};
pub(crate) use sketch::Sketch;
