//! Run-time choice of vector instructions.
//!
//! Most kernels are plain loops that the compiler vectorises once for each instruction set; where it does that badly,
//! they name their vectors. Sums run over a fixed number of lanes and nothing is fused, so every processor gives the
//! same bits.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};

use fearless_simd::Level;

/// Runs the block with the widest vector instructions that this processor has. What it calls must be inlined to gain.
#[macro_export]
macro_rules! vectorised {
    ($body:block) => {
        $crate::simd::with_widest(
            #[inline(always)]
            || $body,
        )
    };
}
pub use vectorised;

/// The same for a block that names its vectors. It gets the token that `fearless_simd` makes them from.
#[macro_export]
macro_rules! with_vectors {
    ($simd:ident => $body:block) => {
        fearless_simd::dispatch!($crate::simd::level(), $simd => $body)
    };
}
pub use with_vectors;

/// The widest vector instructions that this processor has.
#[inline(always)]
pub fn level() -> Level {
    if IS_PLAIN.get() { Level::baseline() } else { Level::new() }
}

thread_local! {
    /// Turns the dispatch off on this thread, so that a test can compare the vector kernels with the plain ones.
    pub static IS_PLAIN: Cell<bool> = const { Cell::new(false) };
}

/// The dispatch behind `vectorised!`. SSE2 and NEON need none, since every processor of their family has them.
#[inline(always)]
pub fn with_widest<T>(kernel: impl FnOnce() -> T) -> T {
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    {
        use fearless_simd::Simd;
        let level = level();
        if let Some(avx512) = level.as_avx512() {
            return avx512.vectorize(kernel);
        } else if let Some(avx2) = level.as_avx2() {
            return avx2.vectorize(kernel);
        }
    }
    plain(kernel)
}

/// Few x86 processors come here, so there the kernel is not copied into each of its callers.
#[cfg_attr(any(target_arch = "x86", target_arch = "x86_64"), inline(never))]
fn plain<T>(kernel: impl FnOnce() -> T) -> T {
    kernel()
}

/// A value that starts on a line of the cache. A vector that straddles two lines takes twice as long to move.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct Aligned<T>(pub T);

impl<T> Deref for Aligned<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Aligned<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

/// The number of `f32` in the widest vector.
pub const LANES: usize = 16;
/// Adding 1.5 x 2²³ to a small `f32` rounds it to a whole number, and leaves that number in the sum's lowest bits.
const ROUNDING_BIAS: f32 = 12_582_912.0;

/// The dot product, summed in the same order on every processor. `N` must be a multiple of 16.
#[inline(always)]
pub fn dot<const N: usize>(a: &[f32; N], b: &[f32; N]) -> f32 {
    const { assert!(N.is_multiple_of(LANES)) };
    let mut sums = [0.0; LANES];
    for (a, b) in a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    // Otherwise the compiler pairs neighbouring products, and fills only two lanes of a vector.
    let half: [f32; 8] = std::hint::black_box(lanes(|i| sums[i] + sums[i + 8]));
    let quarter: [f32; 4] = lanes(|i| half[i] + half[i + 4]);
    (quarter[0] + quarter[2]) + (quarter[1] + quarter[3])
}

/// Starts to bring a value into the cache, if there is one at that index. It changes no result.
#[inline(always)]
pub fn prefetch<T>(values: &[T], index: usize) {
    #[cfg(target_arch = "x86_64")]
    if let Some(value) = values.get(index) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: Every x86-64 processor has SSE, and the address is that of a live value. No safe call does this, and
        // the kernels that sample other frames otherwise wait on memory for a third of their time.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(value).cast()) }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (values, index);
}

/// The sum of the logarithms of a factor of 1 or more for each pair of values.
///
/// The factors are multiplied, and each product's exponent is moved into a count, so only one logarithm is taken.
#[inline(always)]
pub fn sum_of_logs(a: &[f32], b: &[f32], factor: impl Fn(f32, f32) -> f32) -> f32 {
    const ONE: u32 = 1.0_f32.to_bits();
    const FRACTION: u32 = (1 << 23) - 1;
    let ((a_chunks, a_rest), (b_chunks, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let (mut products, mut doublings) = ([1.0_f32; LANES], [0_u32; LANES]);
    for (a, b) in a_chunks.iter().zip(b_chunks) {
        for lane in 0..LANES {
            let bits = (products[lane] * factor(a[lane], b[lane])).to_bits();
            doublings[lane] += bits.wrapping_sub(ONE) >> 23;
            products[lane] = f32::from_bits(bits & FRACTION | ONE);
        }
    }
    let rest = a_rest.iter().zip(b_rest).map(|(&a, &b)| factor(a, b));
    let product: f64 = products.into_iter().chain(rest).map(f64::from).product();
    (product.ln() + f64::from(doublings.iter().sum::<u32>()) * std::f64::consts::LN_2) as f32
}

#[inline(always)]
pub fn cross([a, b, c]: [f32; 3], [x, y, z]: [f32; 3]) -> [f32; 3] {
    [b * z - c * y, c * x - a * z, a * y - b * x]
}

/// Builds an array as `std::array::from_fn` does, but by a loop that is always inlined.
#[inline(always)]
pub fn lanes<T: Copy + Default, const N: usize>(mut value_at: impl FnMut(usize) -> T) -> [T; N] {
    let mut values = [T::default(); N];
    for (i, value) in values.iter_mut().enumerate() {
        *value = value_at(i);
    }
    values
}

/// The greater value, in one instruction, unlike `f32::max`. NaN gives `low`.
#[inline(always)]
pub fn at_least(value: f32, low: f32) -> f32 {
    if value > low { value } else { low }
}

/// The lesser value, in one instruction, unlike `f32::min`. NaN gives `high`.
#[inline(always)]
pub fn at_most(value: f32, high: f32) -> f32 {
    if value < high { value } else { high }
}

/// The value, or else zero. A branch would be vectorised as masked loads and stores, which some processors do slowly.
#[inline(always)]
pub fn only_if(condition: bool, value: f32) -> f32 {
    f32::from_bits(value.to_bits() & u32::from(condition).wrapping_neg())
}

/// The nearest whole number to a value from -0.5 to 2²², without the saturation that keeps `as` from vectorising.
#[inline(always)]
pub fn nearest(value: f32) -> u32 {
    (value + ROUNDING_BIAS).to_bits() & 0x3f_ffff
}

/// The exponential to about a millionth, in a form that vectorises.
///
/// With `x = n ln 2 + r` for a whole `n`, Taylor's series gives `exp r`, and `n` goes into the exponent's bits.
#[inline(always)]
pub fn exp(x: f32) -> f32 {
    let biased_n = at_most(at_least(x, -80.0), 80.0) * std::f32::consts::LOG2_E + ROUNDING_BIAS;
    let r = x - (biased_n - ROUNDING_BIAS) * std::f32::consts::LN_2;
    let series =
        1.0 + r * (1.0 + r * (0.5 + r * (1.0 / 6.0 + r * (1.0 / 24.0 + r * (1.0 / 120.0 + r * (1.0 / 720.0))))));
    let two_to_the_n = f32::from_bits(biased_n.to_bits().wrapping_add(127) << 23);
    series * two_to_the_n
}

/// The inverse square root of a positive number to 0.1%, by a guess from its bits and one Newton step.
#[inline(always)]
pub fn rough_inverse_root(x: f32) -> f32 {
    let guess = f32::from_bits(0x5f37_59df_u32.wrapping_sub(x.to_bits() >> 1));
    guess * (1.5009 - 0.5 * x * guess * guess)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_functions_agree_with_the_exact_ones() {
        for x in (-200..200).map(|k| k as f32 * 0.0517) {
            assert!((exp(x) / x.exp() - 1.0).abs() < 2e-6, "at {x}");
            assert!((rough_inverse_root(x.exp()) * x.exp().sqrt() - 1.0).abs() < 1e-3, "at {x}");
        }
    }

    #[test]
    fn the_sum_of_logarithms_holds_far_beyond_the_range_of_their_product() {
        let values: Vec<f32> = (0..1003_u16).map(|k| f32::from(k % 97)).collect();
        let expected: f64 = values.iter().map(|&value| f64::from(value * value).ln_1p()).sum();
        assert!((f64::from(sum_of_logs(&values, &values, |a, b| 1.0 + a * b)) / expected - 1.0).abs() < 1e-6);
    }

    #[test]
    fn the_vectorised_sum_has_the_bits_of_the_plain_one() {
        let a: [f32; 64] = lanes(|i| (i as f32).sin());
        let a = std::hint::black_box(a);
        assert_eq!(vectorised!({ dot(&a, &a) }).to_bits(), dot(&a, &a).to_bits());
        assert!((dot(&a, &a) - a.iter().map(|v| v * v).sum::<f32>()).abs() < 1e-4);
        assert_eq!([-0.5, 0.49, 0.51, 70000.7].map(nearest), [0, 0, 1, 70001]);
    }
}
