//! The Mazur map from l_p to l_t, and what one step through it proves.
//!
//! With a = p / t and M(x)_i = sign(x_i) |x_i|^a, for all x and y,
//!
//! ```text
//! 2^(1-a) |x - y|_p^a  <=  |Mx - My|_t  <=  (|x|_p + |x - y|_p)^a - |x|_p^a.
//! ```

use super::norm::MazurMap;
use crate::error::{Result, require, require_positive};
use crate::memory;
use crate::metric::{Metric, Scalar};
use crate::points::{Points, all_finite, check_result_size};

/// Maps rows from l_p to l_t, for 1 <= t <= p, scaled so that no two rows within `bound` of the
/// origin move apart:
///
/// ```text
/// (t/p) (2 bound)^(1 - p/t) |x - y|_p^(p/t)  <=  |Mx - My|_t  <=  |x - y|_p
/// ```
///
/// ```
/// let images = lpann::mazur_map(lpann::Points::new(&[-2.0, 1.0], 2)?, 4.0, 2.0, 4.0)?;
/// assert_eq!(images, [-4.0 / 8.0, 1.0 / 8.0]);
/// # Ok::<(), lpann::Error>(())
/// ```
pub fn mazur_map<T: Scalar>(rows: Points<T>, p: f64, t: f64, bound: f64) -> Result<Vec<f64>> {
    require(p >= 1.0 && p.is_finite(), "p", "finite and at least 1", p)?;
    require((1.0..=p).contains(&t), "t", format_args!("from 1 to p = {p}"), t)?;
    require_positive("bound", bound)?;
    rows.check("rows", rows.dim())?;
    let windows = if rows.overlap() { rows.len() } else { 0 };
    check_result_size(windows, rows.dim(), "pass fewer windows")?;
    let a = p / t;
    let values = rows.rows().flatten().map(|x| x.wide());
    let mut images = memory::collect(rows.len() * rows.dim(), values)?;
    images.iter_mut().for_each(|x| *x /= bound);
    Metric::new(a)?.signed_power(&mut images);
    images.iter_mut().for_each(|x| *x *= bound / a);
    require(all_finite(&images), "bound", "near the rows' norms, or their images overflow", bound)?;
    Ok(images)
}

/// The map x -> M((x - centre) / scale) for one cluster.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Localised {
    pub scale: f64,
    /// Images of a query and a point within r of it are at most this far apart.
    pub inner_radius: f64,
}

impl Localised {
    /// For pairs within `radius` of each other, one of which is within `reach` of the centre.
    pub fn new(map: &MazurMap, reach: f64, radius: f64) -> Self {
        let scale = reach + radius;
        // The upper inequality: 1 - (1 - radius / scale)^a, without cancellation.
        Self { scale, inner_radius: -map.expansion * (map.a * (-radius / scale).ln_1p()).exp_m1() }
    }

    /// By the lower inequality, how far apart two points can be whose images are within
    /// `inner_factor` inner radii.
    pub fn pull_back(self, &MazurMap { a, .. }: &MazurMap, inner_factor: f64) -> f64 {
        self.scale * (2_f64.powf(a - 1.0) * inner_factor * self.inner_radius).powf(1.0 / a)
    }
}
