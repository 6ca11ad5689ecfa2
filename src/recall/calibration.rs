//! The stopping rule for one kind of call.

use super::calibrator::Kind;
use super::record::rank_for;
use crate::error::Result;
use crate::file::{Reader, Writer, ensure};
use crate::graph::{Attempt, Margin, Region, Stop};

/// Recall is promised to every group of queries that is one part in this many.
pub(crate) const PARTS: usize = 20;
const BANDS: usize = PARTS + 1;
pub(super) const REGIONS: usize = 2 * PARTS;

/// How calls with one p, k and recall are answered.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Calibration {
    /// The exponent.
    pub p: f64,
    /// The number of neighbours.
    pub k: usize,
    /// The recall asked for.
    pub recall: f64,
    /// The [effort](crate::Options::effort) that does as much work as the average walk, or none
    /// if such calls are answered exactly.
    pub effort: Option<usize>,
    /// For calls whose queries are the stored rows, how many ids each leaves out on either side.
    pub(crate) exclude: Option<u64>,
    pub(crate) graph_cost: f64,
    pub(crate) exact_cost: f64,
    /// The k-th distance beyond which the sample says nothing, so that the tree answers.
    pub(crate) reach: f64,
    /// A calibration with an effort but no bands is from lpann 0.1.
    pub(crate) bands: Option<Bands>,
    /// The rank by which walks stop, and the regions. Without, as in lpann 0.2, the rank is k.
    pub(crate) regions: Option<(usize, [Region; REGIONS])>,
}

/// The sample's queries in equal parts by their k-th distance, and then the distances beyond.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Bands {
    pub margins: [Margin; BANDS],
    /// The mean logarithm of the number of vertices that each band's walks scored.
    pub work: [f32; BANDS],
}

impl Bands {
    pub fn of(&self, kth: f32) -> usize {
        self.margins[..BANDS - 1].iter().filter(|band| band.below < kth).count()
    }

    /// The logarithm of how much more work a walk took than is usual at its distance.
    pub fn excess(&self, attempt: &Attempt) -> f32 {
        (attempt.scored.max(1) as f32).ln() - self.work[self.of(attempt.kth)]
    }
}

impl Calibration {
    pub(crate) fn exact(p: f64, k: usize, recall: f64, exact_cost: f64) -> Self {
        let (graph_cost, reach) = (exact_cost, f64::INFINITY);
        Self {
            p,
            k,
            recall,
            effort: None,
            exclude: None,
            graph_cost,
            exact_cost,
            reach,
            bands: None,
            regions: None,
        }
    }

    /// A calibration from lpann 0.1 has no margins. Twice its effort stands in for its two passes.
    pub(crate) fn stop(&self) -> Stop<'_> {
        let width = self.effort.unwrap_or(0).saturating_mul(2);
        let (rank, regions) =
            self.regions.as_ref().map_or((self.k, &[][..]), |(rank, all)| (*rank, all));
        let margins = self.bands.as_ref().map(|bands| &bands.margins);
        margins.map_or(Stop::Width(width), |margins| Stop::Margins { rank, margins, regions })
    }

    pub(super) fn kind(&self) -> Kind {
        Kind { p: self.p, k: self.k, recall: self.recall, exclude: self.exclude }
    }

    pub(crate) fn write_all(all: &[Self], file: &mut Writer) {
        let words = |made: &Self| {
            let [p, recall, graph, exact, reach] =
                [made.p, made.recall, made.graph_cost, made.exact_cost, made.reach]
                    .map(f64::to_bits);
            // The last word but one is for lpann 0.1, which walked again beyond it.
            [p, made.k as u64, recall, made.effort.unwrap_or(0) as u64, graph, exact, reach, reach]
        };
        file.words(b"CALI", &all.iter().flat_map(words).collect::<Vec<_>>());
        for (number, Bands { margins, work }) in
            (0..).zip(all).filter_map(|(at, made)| Some((at, made.bands?)))
        {
            let band = |(Margin { below, margin }, work)| {
                [below, margin, work].map(|x| f64::from(x).to_bits())
            };
            let words = margins.into_iter().zip(work).flat_map(band);
            file.words(b"BAND", &[number].into_iter().chain(words).collect::<Vec<_>>());
        }
        for (number, (rank, regions)) in
            (0..).zip(all).filter_map(|(at, made)| Some((at, made.regions?)))
        {
            file.words(
                b"REGN",
                &[&[number, rank as u64][..], &regions.map(bytemuck::cast)[..]].concat(),
            );
        }
    }

    pub(crate) fn read_all(file: &mut Reader) -> Result<Vec<Self>> {
        let read = |&[p, k, recall, effort, graph, exact, _, reach]: &[u64; 8]| {
            let [p, recall, graph_cost, exact_cost, reach] =
                [p, recall, graph, exact, reach].map(f64::from_bits);
            let effort = (effort > 0).then_some(effort as usize);
            Self { effort, graph_cost, reach, ..Self::exact(p, k as usize, recall, exact_cost) }
        };
        let mut all: Vec<Self> = file.array(b"CALI")?.iter().map(read).collect();
        while file.has(b"BAND") {
            let [number, words @ ..] = file.words::<{ 1 + 3 * BANDS }>(b"BAND")?;
            let value = |band: usize, at: usize| f64::from_bits(words[3 * band + at]) as f32;
            let margins = std::array::from_fn(|band| Margin {
                below: value(band, 0),
                margin: value(band, 1),
            });
            let is_possible = margins.iter().all(|band| band.margin > -1.0);
            ensure(is_possible && number < all.len() as u64, "a calibration is impossible")?;
            let work = std::array::from_fn(|band| value(band, 2));
            all[number as usize].bands = Some(Bands { margins, work });
        }
        while file.has(b"REGN") {
            let [number, rank, words @ ..] = file.words::<{ 2 + REGIONS }>(b"REGN")?;
            let regions: [Region; REGIONS] = words.map(bytemuck::cast);
            let made = all.get_mut(number as usize).filter(|made| {
                rank == rank_for(made.k) as u64 && regions.iter().all(|region| region.factor >= 1.0)
            });
            ensure(
                made.map(|made| made.regions = Some((rank as usize, regions))).is_some(),
                "a calibration is impossible",
            )?;
        }
        Ok(all)
    }
}
