//! A cover's clusters and homes, however they were found.

use crate::buffer::Buffer;
use crate::error::Result;
use crate::file::{Reader, Writer, ensure};

/// Overlapping clusters of rows. See [`sparse_cover`](crate::sparse_cover).
#[derive(Debug)]
pub struct SparseCover {
    starts: Buffer<u64>,
    members: Buffer<u32>,
    centers: Buffer<u32>,
    pub(crate) extents: Buffer<Extent>,
    home: Buffer<u32>,
}

/// A cover that is still being carved.
pub(crate) struct Draft {
    pub starts: Vec<u64>,
    pub members: Vec<u32>,
    pub centers: Vec<u32>,
    pub extents: Vec<Extent>,
    pub home: Vec<u32>,
}

impl From<Draft> for SparseCover {
    fn from(Draft { starts, members, centers, extents, home }: Draft) -> Self {
        Self {
            starts: starts.into(),
            members: members.into(),
            centers: centers.into(),
            extents: extents.into(),
            home: home.into(),
        }
    }
}

/// How far a cluster reaches from its centre.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Extent {
    /// To its farthest member.
    pub members: f64,
    /// To the edge of the ball of any point that has its home here.
    pub balls: f64,
}

impl SparseCover {
    /// A cover of one cluster, which is every row's home.
    pub(crate) fn whole(members: &[u32], center: u32, radius: f64) -> Self {
        Self::from(Draft {
            starts: vec![0, members.len() as u64],
            members: members.to_vec(),
            centers: vec![center],
            extents: vec![Extent { members: radius, balls: f64::INFINITY }],
            home: vec![0; members.len()],
        })
    }

    /// Each cluster's centre.
    pub fn centers(&self) -> &[u32] {
        &self.centers
    }

    /// Each row's home cluster.
    pub fn home(&self) -> &[u32] {
        &self.home
    }

    /// A cluster's rows, ascending. Panics if there is no such cluster.
    pub fn cluster(&self, cluster: usize) -> &[u32] {
        &self.members[self.starts[cluster] as usize..self.starts[cluster + 1] as usize]
    }

    /// Every cluster's rows.
    pub fn clusters(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        (0..self.centers.len()).map(|cluster| self.cluster(cluster))
    }

    /// The sum of the clusters' sizes.
    pub fn sparsity(&self) -> usize {
        self.members.len()
    }

    /// For a cover of a subset: replaces positions in `rows` by the rows themselves.
    pub(crate) fn relabel(&mut self, rows: &[u32]) {
        self.members.iter_mut().chain(&mut *self.centers).for_each(|at| *at = rows[*at as usize]);
    }

    pub(crate) fn bytes_for(clusters: usize, ids: usize) -> usize {
        clusters * (size_of::<usize>() + size_of::<u32>() + size_of::<Extent>())
            + ids * size_of::<u32>()
    }

    pub(crate) fn bytes(&self) -> usize {
        Self::bytes_for(self.centers.len(), self.members.len() + self.home.len())
    }

    pub(crate) fn write<'a>(&'a self, file: &mut Writer<'a>) {
        file.array(b"CCEN", &self.centers);
        file.array(b"CSTA", &self.starts);
        file.array(b"CMEM", &self.members);
        file.array(b"CEXT", &self.extents);
        file.array(b"CHOM", &self.home);
    }

    pub(crate) fn read(file: &mut Reader, rows: usize) -> Result<Self> {
        let centers = file.array(b"CCEN")?;
        let clusters = centers.len();
        let (starts, members) = (file.shaped(b"CSTA", &[clusters + 1])?, file.array(b"CMEM")?);
        let (extents, home) =
            (file.shaped(b"CEXT", &[clusters])?, file.shaped::<u32>(b"CHOM", &[rows])?);
        let are_ordered =
            clusters > 0 && starts.is_sorted() && starts[clusters] == members.len() as u64;
        ensure(are_ordered, "a cover's clusters are out of order")?;
        ensure(home.iter().all(|&home| (home as usize) < clusters), "a home is not a cluster")?;
        Ok(Self { starts, members, centers, extents, home })
    }
}
