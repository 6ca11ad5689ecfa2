//! Which instruction set the kernels run on.

use std::sync::OnceLock;

use fearless_simd::Level;

use crate::error::{Error, Result};

const VARIABLE: &str = "LPANN_BACKEND";

/// What every CPU of the target has. The portable loops are slower than SSE2, and far slower to
/// compile.
#[cfg(target_arch = "x86_64")]
type Baseline = fearless_simd::Sse2;
#[cfg(not(target_arch = "x86_64"))]
type Baseline = fearless_simd::Fallback;

/// Proof that this CPU has an instruction set.
#[derive(Clone, Copy, Debug)]
pub enum Backend {
    #[cfg(target_arch = "x86_64")]
    Avx512(fearless_simd::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(fearless_simd::Avx2),
    #[cfg(target_arch = "x86_64")]
    Sse42(fearless_simd::Sse4_2),
    #[cfg(target_arch = "aarch64")]
    Neon(fearless_simd::Neon),
    Scalar(Baseline),
}

/// Compiles `$body` once for each backend, with `$simd` bound to that backend's token.
macro_rules! with_token {
    ($backend:expr, $simd:pat => $body:expr) => {
        match $backend {
            #[cfg(target_arch = "x86_64")]
            $crate::metric::Backend::Avx512($simd) => $body,
            #[cfg(target_arch = "x86_64")]
            $crate::metric::Backend::Avx2($simd) => $body,
            #[cfg(target_arch = "x86_64")]
            $crate::metric::Backend::Sse42($simd) => $body,
            #[cfg(target_arch = "aarch64")]
            $crate::metric::Backend::Neon($simd) => $body,
            $crate::metric::Backend::Scalar($simd) => $body,
        }
    };
}

/// Runs `$body` with the token's instructions enabled. Whatever it calls must be
/// `#[inline(always)]`, or it is compiled without them.
macro_rules! vectorized {
    ($simd:expr, $body:expr) => {
        fearless_simd::Simd::vectorize(
            $simd,
            #[inline(always)]
            || $body,
        )
    };
}

pub(crate) use {vectorized, with_token};

impl Backend {
    /// Every backend that this CPU can run, fastest first.
    pub(crate) fn available() -> Vec<Self> {
        let level = Level::new();
        let backends = [
            #[cfg(target_arch = "x86_64")]
            level.as_avx512().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            level.as_avx2().map(Self::Avx2),
            #[cfg(target_arch = "x86_64")]
            level.as_sse4_2().map(Self::Sse42),
            #[cfg(target_arch = "x86_64")]
            level.as_sse2().map(Self::Scalar),
            #[cfg(target_arch = "aarch64")]
            level.as_neon().map(Self::Neon),
            #[cfg(not(target_arch = "x86_64"))]
            Some(Self::Scalar(Baseline::new())),
        ];
        backends.into_iter().flatten().collect()
    }

    /// The fastest backend, or the one that `LPANN_BACKEND` named when first asked.
    pub(crate) fn active() -> Result<Self> {
        static ACTIVE: OnceLock<Result<Backend>> = OnceLock::new();
        let choose = || {
            let available = Self::available();
            let Some(wanted) = std::env::var_os(VARIABLE).filter(|name| !name.is_empty()) else {
                return Ok(available[0]);
            };
            let names: Vec<_> = available.iter().map(|backend| backend.name()).collect();
            let named = available.into_iter().find(|backend| wanted == backend.name());
            named.ok_or_else(|| Error::Argument {
                name: VARIABLE,
                expected: format!("one of {} on this CPU", names.join(", ")),
                received: format!("{wanted:?}"),
            })
        };
        ACTIVE.get_or_init(choose).clone()
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Self::Sse42(_) => "sse4.2",
            #[cfg(target_arch = "aarch64")]
            Self::Neon(_) => "neon",
            Self::Scalar(_) => "scalar",
        }
    }
}

/// Starts loading `values` into the cache.
#[inline(always)]
pub(crate) fn prefetch<T>(values: &[T]) {
    const CACHE_LINE: usize = 64;
    for offset in (0..size_of_val(values)).step_by(CACHE_LINE) {
        prefetch_line(values.as_ptr().cast::<u8>().wrapping_add(offset));
    }
}

#[inline(always)]
pub(crate) fn prefetch_line(_address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    #[expect(unsafe_code)]
    // SAFETY: SSE is part of x86-64, and a prefetch has no effect that a program can observe.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    #[expect(unsafe_code)]
    // SAFETY: `prfm` is part of AArch64, never faults and changes no register or memory.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) _address, options(nostack, readonly));
    }
}
