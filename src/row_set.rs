//! A set of row numbers, a bit each.

/// Rows beyond its words are not in it.
#[derive(Clone, Default)]
pub(crate) struct RowSet {
    pub words: Vec<u64>,
}

impl RowSet {
    /// All the rows below `rows`.
    pub fn full(rows: usize) -> Self {
        let mut words = vec![u64::MAX; rows / 64];
        if !rows.is_multiple_of(64) {
            words.push((1 << (rows % 64)) - 1);
        }
        Self { words }
    }

    #[inline]
    pub fn contains(&self, row: u32) -> bool {
        self.words.get(row as usize / 64).is_some_and(|word| word >> (row % 64) & 1 == 1)
    }

    pub fn set(&mut self, row: u32, is_member: bool) {
        let at = row as usize / 64;
        self.words.resize(self.words.len().max(at + 1), 0);
        self.words[at] = self.words[at] & !(1 << (row % 64)) | u64::from(is_member) << (row % 64);
    }

    pub fn len(&self) -> usize {
        self.words.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Whether every member is below `rows`.
    pub fn is_below(&self, rows: usize) -> bool {
        let last = self.words.iter().rposition(|&word| word != 0);
        last.is_none_or(|at| at * 64 + (self.words[at].ilog2() as usize) < rows)
    }

    /// Ascending.
    pub fn iter(&self) -> impl Iterator<Item = u32> {
        let bits = |(&word, at): (&u64, u32)| Bits(word).map(move |bit| at * 64 + bit as u32);
        self.words.iter().zip(0..).flat_map(bits)
    }
}

impl FromIterator<u32> for RowSet {
    fn from_iter<I: IntoIterator<Item = u32>>(rows: I) -> Self {
        let mut set = Self::default();
        rows.into_iter().for_each(|row| set.set(row, true));
        set
    }
}

/// The numbers of a word's set bits, ascending.
#[derive(Clone, Copy)]
pub(crate) struct Bits(pub u64);

impl Iterator for Bits {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let number = (self.0 != 0).then(|| self.0.trailing_zeros() as usize);
        self.0 &= self.0.wrapping_sub(1);
        number
    }
}
