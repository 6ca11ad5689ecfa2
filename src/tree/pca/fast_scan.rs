//! The 4-bit fast scan: lower bounds on the distances to many rows at once.
//!
//! Each column's range is cut into 16 cells. For one query, a lookup table holds each cell's least
//! possible share of `bound^p`, rounded down to a byte, and one byte shuffle looks up 32 rows. A
//! row whose shares add up to more than the whole cannot be within the bound. The exponent only
//! enters the tables, so every p runs at one speed and none can overflow.

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16, u8x16, u8x32, u16x16, u16x32};

use crate::metric::{Backend, LARGEST_SUMMED_P, Metric, Scalar, TOLERANCE, vectorized, with_token};
use crate::row_set::Bits;
use crate::tree::BLOCK_ROWS;

pub(super) const CELLS: usize = 16;
/// The most blocks that are scanned together.
pub(super) const MAX_BLOCKS: usize = 32;
/// Columns looked up between two checks of whether a block can be abandoned.
pub(super) const STRIP_COLUMNS: usize = 16;
/// The cell numbers of one block in one strip: for each pair of columns, a byte for each row, with
/// the first column in the low four bits.
pub(super) type Tile = [[u8; BLOCK_ROWS]; STRIP_COLUMNS / 2];

/// Cells are widened by this share of a cell, which covers the rounding of the cell numbers.
const CELL_MARGIN: f32 = 1e-3;

/// One strip as a query sees it, in units of the bound.
pub(super) struct Strip {
    /// From the start of each column's first cell to the query.
    offsets: [f32; STRIP_COLUMNS],
    widths: [f32; STRIP_COLUMNS],
}

impl Strip {
    /// The strip of `codes` that starts at column number `at`. A column of infinite width adds no gap.
    #[inline(always)]
    fn new<T: Scalar>(
        query: &[T],
        codes: LeafCodes<T>,
        at: usize,
        scale: f64,
        weights: Option<&[f64]>,
    ) -> Self {
        let mut strip = Self { offsets: [0.0; STRIP_COLUMNS], widths: [0.0; STRIP_COLUMNS] };
        let (mut values, mut scales) = ([T::default(); STRIP_COLUMNS], [scale; STRIP_COLUMNS]);
        let columns = &codes.columns[at..][..STRIP_COLUMNS];
        for (value, &column) in values.iter_mut().zip(columns) {
            *value = query[column as usize];
        }
        if let Some(weights) = weights {
            scales
                .iter_mut()
                .zip(columns)
                .for_each(|(scale, &column)| *scale *= weights[column as usize]);
        }
        let (starts, widths) =
            (&codes.starts[at..][..STRIP_COLUMNS], &codes.widths[at..][..STRIP_COLUMNS]);
        for i in 0..STRIP_COLUMNS {
            let offset = ((values[i].wide() - starts[i].wide()).clamp(f64::MIN, f64::MAX)
                * scales[i]) as f32;
            let width = (widths[i].wide() * scales[i]) as f32;
            // The two limits keep the table's arithmetic finite.
            let usable = width < 1e15;
            strip.offsets[i] = if usable { offset.clamp(-1e30, 1e30) } else { 0.0 };
            strip.widths[i] = if usable { width } else { 0.0 };
        }
        strip
    }
}

/// The 4-bit codes of a leaf: the cell of each coordinate. Columns are padded to whole strips.
#[derive(Clone, Copy)]
pub(super) struct LeafCodes<'a, T> {
    /// The columns, in the order in which they are read.
    pub columns: &'a [u32],
    pub starts: &'a [T],
    pub widths: &'a [T],
    /// Strip by strip, and within a strip block by block.
    pub tiles: &'a [Tile],
}

/// A row that the scan could not rule out.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Survivor {
    /// A lower bound on its distance, to compare with [`FastScan::allowance`].
    pub shares: u16,
    pub row: u16,
}

/// The running sums of one block: its even rows, then its odd rows.
type Sums = [[u16; BLOCK_ROWS / 2]; 2];

/// Rules rows out for one exponent.
pub(super) struct FastScan<'a> {
    backend: Backend,
    scales: Option<&'a [f64]>,
    /// Whether shares are added. If not, a row's largest counts, and `p` is 1.
    summed: bool,
    p: f64,
    /// The number of shares that `bound^p` is divided into.
    whole: u16,
    /// Gaps are clamped to this range, outside which a share is 0 or fills a byte.
    gaps: (f32, f32),
}

impl<'a> FastScan<'a> {
    /// `breadth` is about the number of columns over which a distance is spread.
    pub fn new<T: Scalar>(metric: &'a Metric<T>, breadth: f64) -> Self {
        let summed = metric.p() <= LARGEST_SUMMED_P;
        let p = if summed { metric.p() } else { 1.0 };
        // Finer shares lose less to rounding down, and coarser ones less to a full byte. The
        // more columns share the sum, the more the first loss matters.
        let bytes = if summed { (1.5 * breadth.sqrt() / p).min(breadth / 8.0) } else { 1.0 };
        let whole = (250.0 * bytes.clamp(1.0, 16.0)) as u16;
        let gap_for = |shares: f64| (shares / f64::from(whole)).powf(1.0 / p) as f32;
        Self {
            backend: metric.backend(),
            scales: metric.scales(),
            summed,
            p,
            whole,
            gaps: (gap_for(0.25), gap_for(255.5)),
        }
    }

    /// Lists every row that may be within `bound` of the query, and perhaps rows of padding.
    /// Returns the numbers of strips and of tiles that it read.
    pub fn scan<T: Scalar>(
        &self,
        codes: LeafCodes<T>,
        wanted_blocks: u64,
        query: &[T],
        bound: f64,
        out: &mut Vec<Survivor>,
    ) -> (usize, usize) {
        let mut read = (0, 0);
        let strips = codes.columns.len() / STRIP_COLUMNS;
        let blocks = codes.tiles.len() / strips;
        let mut sums = [Sums::default(); MAX_BLOCKS];
        // In a register: with a list in memory, each block would wait for the verdict on the last.
        let mut live = Bits(wanted_blocks & u64::MAX >> (64 - blocks));
        // A gap that overflows may still be within so large a bound.
        let useful_strips = if bound < f64::MAX / 4.0 { strips } else { 0 };
        let scale = ((1.0 - 2.0 * TOLERANCE) / bound).min(f64::MAX);
        for (strip, tiles) in codes.tiles.chunks_exact(blocks).enumerate().take(useful_strips) {
            let strip = with_token!(self.backend, simd => {
                vectorized!(simd, Strip::new(query, codes, strip * STRIP_COLUMNS, scale, self.scales))
            });
            read = (read.0 + 1, read.1 + live.0.count_ones() as usize);
            live = self.add_strip(&strip, tiles, &mut sums, live);
            if live.0 == 0 {
                break;
            }
        }
        out.clear();
        self.list_survivors(&sums, live, out);
        read
    }

    /// The most shares that a survivor may have once the bound has shrunk by `ratio`.
    pub fn allowance(&self, ratio: f64) -> u16 {
        // A whole exponent is faster, and rounding it down errs on the safe side.
        (f64::from(self.whole) * ratio.powi(self.p as i32)) as u16 + 1
    }

    /// Adds a strip's shares to the live blocks, and returns those that stay alive.
    fn add_strip(
        &self,
        strip: &Strip,
        tiles: &[Tile],
        sums: &mut [Sums; MAX_BLOCKS],
        live: Bits,
    ) -> Bits {
        with_token!(self.backend, simd => vectorized!(simd, {
            let tables = self.tables(simd, strip);
            match self.summed {
                true => look_up::<_, true>(simd, &tables, self.whole, tiles, sums, live),
                false => look_up::<_, false>(simd, &tables, self.whole, tiles, sums, live),
            }
        }))
    }

    #[inline(always)]
    fn tables<S: Simd>(&self, simd: S, strip: &Strip) -> LookupTables {
        let mut tables = [[0; CELLS]; STRIP_COLUMNS];
        let middles = f32x16::from_fn(simd, |cell| cell as f32 + 0.5);
        let (factors, fraction) = (self.p as u32, self.p.fract() as f32);
        for (pair, two_tables) in tables.chunks_exact_mut(2).enumerate() {
            let mut gaps = [middles; 2];
            let mut shares = [f32x16::splat(simd, f32::from(self.whole)); 2];
            for (i, (gaps, shares)) in gaps.iter_mut().zip(&mut shares).enumerate() {
                let (offset, width) = (strip.offsets[2 * pair + i], strip.widths[2 * pair + i]);
                *gaps = middles.mul_sub(width, offset).abs() - width * (0.5 + CELL_MARGIN);
                *gaps = gaps.max(self.gaps.0).min(self.gaps.1);
                if fraction != 0.0 {
                    *shares *= rough_power(*gaps, fraction);
                }
            }
            let mut bits = factors;
            while bits != 0 {
                if bits & 1 == 1 {
                    shares = [shares[0] * gaps[0], shares[1] * gaps[1]];
                }
                bits >>= 1;
                if bits != 0 {
                    gaps = [gaps[0] * gaps[0], gaps[1] * gaps[1]];
                }
            }
            let (low, high): (i32x16<S>, i32x16<S>) = (shares[0].to_int(), shares[1].to_int());
            let (low, high) = low.saturating_narrow(high).bitcast::<u16x32<S>>().split();
            low.saturating_narrow(high).store_slice(two_tables.as_flattened_mut());
        }
        tables
    }

    fn list_survivors(&self, sums: &[Sums; MAX_BLOCKS], live: Bits, out: &mut Vec<Survivor>) {
        with_token!(self.backend, simd => vectorized!(simd, {
            for block in live {
                for (parity, sums) in sums[block].iter().enumerate() {
                    for lane in Bits(u16x16::load_array(simd, *sums).simd_le(self.whole).to_bitmask()) {
                        let row = block * BLOCK_ROWS + 2 * lane + parity;
                        out.push(Survivor { shares: sums[lane], row: row as u16 });
                    }
                }
            }
        }));
    }
}

type LookupTables = [[u8; CELLS]; STRIP_COLUMNS];

/// At most x^fraction, and within 12% of it. A float's bits are a logarithm that is up to 0.0861
/// too low, so scaling them takes a power, and reading them back errs as much the other way.
#[inline(always)]
fn rough_power<S: Simd>(x: f32x16<S>, fraction: f32) -> f32x16<S> {
    let offset = (127.0 * (1.0 - fraction) - 0.087) * (1 << 23) as f32;
    let logarithm: f32x16<S> = x.bitcast::<i32x16<S>>().to_float();
    logarithm.mul_add(fraction, offset).to_int::<i32x16<S>>().bitcast()
}

#[inline(always)]
fn combine<S: Simd, V: SimdInt<S>, const SUMMED: bool>(a: V, b: V) -> V {
    // Saturation only lowers a lower bound.
    if SUMMED { a.saturating_add(b) } else { a.max(b) }
}

#[inline(always)]
fn look_up<S: Simd, const SUMMED: bool>(
    simd: S,
    tables: &LookupTables,
    whole: u16,
    tiles: &[Tile],
    sums: &mut [Sums; MAX_BLOCKS],
    live: Bits,
) -> Bits {
    let mut kept = 0;
    for block in live {
        let (tile, sums) = (&tiles[block], &mut sums[block]);
        let (mut even, mut odd) =
            (u16x16::load_array(simd, sums[0]), u16x16::load_array(simd, sums[1]));
        // Eight columns are added as bytes before they are widened.
        let mut shares = [u8x32::splat(simd, 0); 2];
        for (pair, both) in tile.iter().enumerate() {
            let both = u8x32::load_array(simd, *both);
            let high: u8x32<S> = (both.bitcast::<u16x16<S>>() >> 4).bitcast();
            for (i, cells) in [both, high].into_iter().enumerate() {
                let table = u8x32::block_splat(u8x16::load_array(simd, tables[2 * pair + i]));
                shares[i] =
                    combine::<S, _, SUMMED>(shares[i], table.swizzle_dyn_within_blocks(cells & 15));
            }
        }
        for shares in shares {
            let shares: u16x16<S> = shares.bitcast();
            even = combine::<S, _, SUMMED>(even, shares & 0xff);
            odd = combine::<S, _, SUMMED>(odd, shares >> 8);
        }
        *sums = [even.to_array(), odd.to_array()];
        kept |= u64::from(even.min(odd).simd_le(whole).any_true()) << block;
    }
    Bits(kept)
}
