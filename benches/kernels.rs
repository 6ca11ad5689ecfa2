//! The three kernels, each through the public call that spends its time there, on rows that fit
//! the cache. `LPANN_BACKEND` selects the instruction set.

use criterion::{BenchmarkId, Criterion, Throughput, criterion_main};
use lpann::{Builder, Execution, Method, Options, Points, Scalar, pairwise_distances};
use rand::{RngExt, SeedableRng};

const DIM: usize = 256;
const QUERIES: usize = 16;
const EXPONENTS: [f64; 8] = [1.0, 2.0, 2.5, 2.7, 3.0, 4.0, 8.0, f64::INFINITY];

fn noise(rows: usize) -> Vec<f32> {
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(rows as u64);
    (0..rows * DIM).map(|_| rng.random()).collect()
}

fn distances<T: Scalar + From<f32>>(criterion: &mut Criterion, name: &str) {
    let [a, b] =
        [QUERIES, 128].map(|rows| noise(rows).into_iter().map(T::from).collect::<Vec<_>>());
    let (a, b) = (Points::new(&a, DIM).unwrap(), Points::new(&b, DIM).unwrap());
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements((a.len() * b.len() * DIM) as u64));
    for p in EXPONENTS {
        group.bench_function(BenchmarkId::from_parameter(p), |bencher| {
            bencher.iter(|| pairwise_distances(a, b, p, Execution::new().threads(1)).unwrap());
        });
    }
}

fn searches(criterion: &mut Criterion, name: &str, options: Options) {
    let (data, queries) = (noise(4096), noise(QUERIES));
    let builder = Builder::new(4.0).method(Method::Graph).execution(Execution::new().threads(1));
    let index = builder.build(Points::new(&data, DIM).unwrap()).unwrap();
    let queries = Points::new(&queries, DIM).unwrap();
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(QUERIES as u64));
    for p in EXPONENTS {
        group.bench_function(BenchmarkId::from_parameter(p), |bencher| {
            bencher.iter(|| index.search(queries, 1, options.p(p)).unwrap());
        });
    }
}

fn kernels() {
    let criterion = &mut Criterion::default().configure_from_args();
    distances::<f32>(criterion, "distance/f32");
    distances::<f64>(criterion, "distance/f64");
    searches(criterion, "sieve", Options::new().recall(1.0));
    searches(criterion, "byte codes", Options::new().effort(32));
}

criterion_main!(kernels);
