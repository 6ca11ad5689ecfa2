//! The records of about 2,000 walks at one p, and their renewal as the rows change.

use bytemuck::{Pod, Zeroable};
use rand::RngExt;

use super::calibrator::Change;
use super::record::{Costs, Finds, Level, rank_for};
use super::trial::{Case, Subject};
use crate::error::Result;
use crate::file::{Reader, Writer, ensure};
use crate::memory;
use crate::metric::{MIN_P, Scalar};
use crate::parallel::Work;
use crate::random;
use crate::row_set::RowSet;
use crate::search::{Query, Space};

const SIZES: (usize, usize) = (400, 2048);
/// One case in this many is long, and once there are holes, another is in one.
const SPECIAL: usize = 16;
/// A sample stops at this size if its walks cost more than exact search.
pub(super) const PILOT: usize = 128;
/// Records are renewed this many times as fast as the rows change, since those of a smaller index
/// flatter it. Tuning queries gain no fresh cases from new rows, and are renewed faster still.
const HASTE: (f64, f64) = (3.0, 8.0);
const GONE: u32 = u32::MAX;

/// The cases that are wanted for k neighbours. Each one's recall varies less, the more it has.
pub(crate) fn sample_size(k: usize) -> usize {
    ((SIZES.1 as f64 * (10.0 / k as f64).sqrt()) as usize).clamp(SIZES.0, SIZES.1)
}

/// Where cases come from.
#[derive(Clone, Copy)]
pub(super) enum Source<'a, T> {
    StoredRows {
        has_holes: bool,
    },
    /// So many queries, by their numbers.
    Queries(usize, &'a (dyn Fn(usize) -> Query<'a, T> + Sync)),
}

impl<'a, T: Scalar> Source<'a, T> {
    /// None for a row that is gone.
    fn query<'b>(&self, space: Space<'b, T>, number: u32) -> Option<Query<'b, T>>
    where
        'a: 'b,
    {
        match *self {
            Self::Queries(count, query) => {
                ((number as usize) < count).then(|| query(number as usize))
            }
            Self::StoredRows { .. } => ((number as usize) < space.points.len()
                && space.admits(number))
            .then(|| Query::new(space.row(number))),
        }
    }

    pub fn size(&self, space: Space<T>, k: usize) -> usize {
        match *self {
            Self::Queries(count, _) => sample_size(k).min(count),
            // Most of a small index would say no more about new queries than a quarter of it.
            Self::StoredRows { .. } => {
                let rows = space.points.len();
                sample_size(k).min((rows / 4).max(SIZES.0)).min(rows / 2)
            }
        }
    }

    pub fn is_in_hole(&self, slot: usize) -> bool {
        matches!(self, Self::StoredRows { has_holes: true }) && slot % SPECIAL == SPECIAL / 2
    }
}

/// Which row or query a case is, and the block of the tree in which it falls.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Origin {
    pub number: u32,
    pub place: u32,
    /// How much farther a stored row's background is than its neighbours. The less, the higher the
    /// local intrinsic dimension.
    pub contrast: f32,
}

/// Its cases are in random order, so the first few are a sample too.
#[derive(Clone)]
pub(super) struct Sample {
    pub p: f64,
    /// It serves every k up to this.
    pub rank: usize,
    /// As [`Calibration::exclude`](super::Calibration::exclude).
    pub exclude: Option<u64>,
    pub is_complete: bool,
    pub origins: Vec<Origin>,
    finds: Vec<Level>,
    costs: Vec<Level>,
    /// The stored rows, removed ones included, that the cases were drawn from.
    rows: usize,
    /// How many cases have been renewed in turn, the oldest first.
    renewed: usize,
    /// The batches recorded so far, each of which draws from its own random stream.
    batches: u64,
}

impl Sample {
    pub fn empty(p: f64, k: usize, exclude: Option<u64>) -> Self {
        let (origins, finds, costs, rank) = (Vec::new(), Vec::new(), Vec::new(), rank_for(k));
        Self {
            p,
            rank,
            exclude,
            is_complete: false,
            origins,
            finds,
            costs,
            rows: 0,
            renewed: 0,
            batches: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.origins.len()
    }

    pub fn finds(&self) -> impl Iterator<Item = Finds<'_>> {
        self.finds.chunks_exact(Finds::len(self.rank)).map(Finds)
    }

    /// The long cases, with their slots.
    pub fn costs(&self) -> impl Iterator<Item = (usize, Costs<'_>)> {
        (0..).step_by(SPECIAL).zip(
            self.costs.chunks_exact(Costs::len(self.rank)).map(|levels| Costs(levels, self.rank)),
        )
    }

    /// Records more cases, up to `len` in all.
    pub fn extend<T: Scalar>(
        &mut self,
        subject: Subject<T>,
        source: Source<T>,
        len: usize,
        seed: u64,
        work: Work,
    ) -> Result<()> {
        if self.origins.is_empty() {
            self.rows = subject.space.points.len();
        }
        self.fill(
            subject,
            source,
            &Vec::from_iter((self.len()..len).map(|slot| (slot, 0))),
            seed,
            work,
        )
    }

    /// Stays a fair sample of the rows: cases whose row is gone are replaced, and new rows get their
    /// share. Then the oldest are replaced too, since the graph has changed.
    pub fn renew<T: Scalar>(
        &mut self,
        subject: Subject<T>,
        source: Source<T>,
        change: Change,
        seed: u64,
        work: Work,
    ) -> Result<()> {
        let (space, mut rng) = (subject.space, random::stream(!seed, self.batches));
        if let (Some(kept), Source::StoredRows { .. }) = (change.kept, source) {
            for origin in &mut self.origins {
                origin.number = kept.binary_search(&origin.number).map_or(GONE, |row| row as u32);
            }
            self.rows = kept.partition_point(|&row| (row as usize) < self.rows);
        }
        for Origin { number, place, .. } in self.origins.iter_mut().filter(|_| change.has_new_tree)
        {
            let query = source.query(space, *number);
            *place = query.map_or(0, |query| subject.forest.place(space, query.point) as u32);
        }
        self.resize(source.size(space, self.rank).min(self.len()))?;
        let (rows, len) = (space.points.len(), self.len());
        let haste = if matches!(source, Source::Queries(..)) { HASTE.1 } else { HASTE.0 };
        let due = ((haste * change.share * len as f64).ceil() as usize).min(len);
        let live =
            |first: usize| (first as u32..rows as u32).filter(|&row| space.admits(row)).count();
        let new_share = match source {
            Source::StoredRows { .. } if self.rows < rows => {
                live(self.rows) as f64 / live(0).max(1) as f64
            }
            _ => 0.0,
        };
        let turn = |slot: usize| (slot + len - self.renewed % len) % len;
        let slots = Vec::from_iter((0..len).filter_map(|slot| {
            let is_stale =
                turn(slot) < due || source.query(space, self.origins[slot].number).is_none();
            if is_stale {
                Some((slot, 0))
            } else {
                rng.random_bool(new_share).then_some((slot, self.rows))
            }
        }));
        self.renewed = self.renewed % len.max(1) + due;
        self.rows = rows;
        self.fill(subject, source, &slots, seed, work)
    }

    fn resize(&mut self, len: usize) -> Result<()> {
        memory::expect((len.saturating_sub(self.len())).saturating_mul(6 * Finds::len(self.rank)))?;
        self.origins.resize(len, Origin { number: GONE, ..Origin::zeroed() });
        self.finds.resize(len * Finds::len(self.rank), 0);
        self.costs.resize(len.div_ceil(SPECIAL) * Costs::len(self.rank), 0);
        Ok(())
    }

    /// Records a case in each of these ascending slots: a stored row from the given one on.
    fn fill<T: Scalar>(
        &mut self,
        subject: Subject<T>,
        source: Source<T>,
        slots: &[(usize, usize)],
        seed: u64,
        work: Work,
    ) -> Result<()> {
        let (space, mut rng) = (subject.space, random::stream(seed, self.batches));
        let (rows, Some(&(last, _))) = (space.points.len(), slots.last()) else { return Ok(()) };
        self.batches += 1;
        self.resize(self.len().max(last + 1))?;
        let order = match source {
            Source::Queries(count, _) => {
                random::shuffled_sample(count, SIZES.1, &mut random::stream(seed, 0))
            }
            Source::StoredRows { .. } => Vec::new(),
        };
        let mut taken: RowSet = self
            .origins
            .iter()
            .map(|origin| origin.number)
            .filter(|&row| (row as usize) < rows)
            .collect();
        let mut cases = Vec::new();
        for &(slot, first) in slots {
            let draws =
                (0..64 * (rows - first)).map(|_| rng.random_range(first as u32..rows as u32));
            let mut draws = draws.filter(|&row| space.admits(row)).enumerate();
            // A repeat does little harm, and may be all that is left.
            let drawn = || Some(draws.find(|&(tries, row)| tries > 8 || !taken.contains(row))?.1);
            let number = order.get(slot).map(|&number| number as u32).or_else(drawn).unwrap_or(0);
            taken.set(number, true);
            let query = source.query(space, number).unwrap_or(Query::new(space.row(0)));
            let place = subject.forest.place(space, query.point) as u32;
            self.origins[slot] = Origin { number, place, contrast: 0.0 };
            let query = Query { place: Some(place), ..query };
            cases.push(Case {
                query,
                is_long: slot % SPECIAL == 0,
                is_in_hole: source.is_in_hole(slot),
                hidden: Vec::new(),
                contrast: f32::INFINITY,
            });
        }
        work.begin("calibration", cases.len());
        if matches!(source, Source::StoredRows { .. }) {
            subject.hide_kin(&mut cases, self.rank, work.quiet())?;
        }
        for (&(slot, _), case) in slots.iter().zip(&cases) {
            self.origins[slot].contrast = case.contrast;
        }
        for (&(slot, _), [finds, costs]) in
            slots.iter().zip(subject.record(&cases, self.rank, work)?)
        {
            self.finds[slot * finds.len()..][..finds.len()].copy_from_slice(&finds);
            self.costs[slot / SPECIAL * costs.len()..][..costs.len()].copy_from_slice(&costs);
        }
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.origins) + size_of_val(&*self.finds) + size_of_val(&*self.costs)
    }

    pub fn write(&self, file: &mut Writer) {
        let [rank, is_complete, rows, renewed] =
            [self.rank, self.is_complete.into(), self.rows, self.renewed]
                .map(|number| number as u64);
        file.words(b"SMPL", &[self.p.to_bits(), rank, is_complete, rows, renewed, self.batches]);
        file.copy(b"SORG", &self.origins);
        file.copy(b"SFND", &self.finds);
        file.copy(b"SCST", &self.costs);
    }

    pub fn read(file: &mut Reader) -> Result<Self> {
        let [p, rank, is_complete, rows, renewed, batches] = file.words(b"SMPL")?;
        let (p, rank, origins) =
            (f64::from_bits(p), rank as u32 as usize, file.array::<Origin>(b"SORG")?.to_vec());
        ensure(
            p >= MIN_P && rank == rank_for(rank) && origins.len() <= SIZES.1,
            "a sample is impossible",
        )?;
        Ok(Self {
            is_complete: is_complete != 0,
            finds: file.shaped(b"SFND", &[origins.len(), Finds::len(rank)])?.to_vec(),
            costs: file
                .shaped(b"SCST", &[origins.len().div_ceil(SPECIAL), Costs::len(rank)])?
                .to_vec(),
            origins,
            rows: rows as usize,
            renewed: renewed as usize,
            batches: batches % (1 << 63),
            ..Self::empty(p, rank, None)
        })
    }
}
