//! Fetching the four pixels around many places at once.
//!
//! A place is given by the index of its upper left pixel. It gets the upper two pixels as one word, with the left one
//! in the low half, and the lower two as another.

use hopmap_base::simd::lanes;

use super::Texture;

impl Texture {
    /// An index beyond the image gives black.
    #[inline(always)]
    pub(super) fn fetch<const N: usize>(&self, indices: &[u32; N], upper: &mut [u32; N], lower: &mut [u32; N]) {
        let last = self.steps.len().checked_sub(2).and_then(|pair| pair.checked_sub(self.width));
        let Some(last) = last.and_then(|last| u32::try_from(last).ok()) else { return };
        let indices = lanes(|i| indices[i].min(last));
        // SAFETY: No index is over `last`, so the pair there and the one a row below lie in `steps`. A check for each
        // sample does not vectorise as the clamp above does, and doubles the instructions of the fetch.
        unsafe { load_pairs([&self.steps, &self.steps[self.width..]], &indices, upper, lower) }
    }

    /// The same for places that mostly follow a row.
    #[inline(always)]
    pub(super) fn fetch_line<const N: usize>(&self, indices: &[u32; N], upper: &mut [u32; N], lower: &mut [u32; N]) {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx512) =
            hopmap_base::simd::level().as_avx512().filter(|_| N.is_multiple_of(hopmap_base::simd::LANES))
        {
            let words = upper.as_chunks_mut().0.iter_mut().zip(lower.as_chunks_mut().0);
            for (indices, (upper, lower)) in indices.as_chunks().0.iter().zip(words) {
                match self.pick_from_window(avx512, indices) {
                    Some(picked) => [*upper, *lower] = picked,
                    None => self.fetch(indices, upper, lower),
                }
            }
            return;
        }
        self.fetch(indices, upper, lower);
    }

    /// Loads four rows of a vector's width around the first place, and shuffles the pixels out of them. `None` if a
    /// place lies outside that window. Narrower vectors would hold too little of a row.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn pick_from_window(&self, simd: fearless_simd::x86::Avx512, indices: &[u32; 16]) -> Option<[[u32; 16]; 2]> {
        use fearless_simd::prelude::*;
        use fearless_simd::{u16x32, u32x16};

        const COLUMNS: usize = 32;
        const COLUMNS_BEFORE: usize = 2;
        let first = (indices[0] as usize).checked_sub(self.width + COLUMNS_BEFORE)?;
        let window = self.steps.get(first..first + 3 * self.width + COLUMNS)?;
        let width = u32x16::splat(simd, self.width as u32);
        let offsets = u32x16::load_array_ref(simd, indices) - first as u32;
        let (is_below_top, is_lowest) = (offsets.simd_ge(width), offsets.simd_ge(width + width));
        let columns = is_lowest.select(offsets - width - width, is_below_top.select(offsets - width, offsets));
        if columns.simd_gt(COLUMNS as u32 - 2).any_true() {
            return None;
        }
        // These are the places of the four bytes of each pair.
        let bytes = (columns * 0x0202_0202 + 0x0302_0100).to_bytes();
        let mut rows = [offsets; 4];
        for (row, pairs) in rows.iter_mut().enumerate() {
            *pairs = u16x32::from_slice(simd, &window[row * self.width..][..COLUMNS]).swizzle_dyn(bytes).bitcast();
        }
        let upper = is_lowest.select(rows[2], is_below_top.select(rows[1], rows[0]));
        let lower = is_lowest.select(rows[3], is_below_top.select(rows[2], rows[1]));
        Some([upper.to_array(), lower.to_array()])
    }
}

/// Reads two pixels of each of the `rows` at each index, which must lie at least two before their ends.
///
/// Inlined into a vector kernel this would become gather instructions, which take twice as long as plain loads.
#[inline(never)]
unsafe fn load_pairs<const N: usize>(
    rows: [&[u16]; 2],
    indices: &[u32; N],
    upper: &mut [u32; N],
    lower: &mut [u32; N],
) {
    const UNROLLED: usize = 4;
    const { assert!(N.is_multiple_of(UNROLLED)) };
    let turn = if cfg!(target_endian = "big") { 16 } else { 0 };
    for first in (0..N).step_by(UNROLLED) {
        for i in first..first + UNROLLED {
            // SAFETY: The caller has bounded the index.
            let pair_in = |row: &[u16]| unsafe { row.as_ptr().add(indices[i] as usize).cast::<u32>().read_unaligned() };
            (upper[i], lower[i]) = (pair_in(rows[0]).rotate_left(turn), pair_in(rows[1]).rotate_left(turn));
        }
    }
}

#[cfg(test)]
mod tests {
    use hopmap_base::simd::vectorised;

    use super::*;
    use crate::Raster;

    #[test]
    fn lines_of_any_slope_and_stretch_get_their_own_pixels() {
        let texture = Texture::new(&Raster::from_fn(90, 40, |x, y| (y * 90 + x) as f32 / 64.0));
        for (first, rise, stretch) in
            [(0, 0, 16), (1803, 1, 9), (1800, -1, 22), (1860, 0, -9), (900, 4, 8), (3420, 0, 16)]
        {
            let indices: [u32; 64] = lanes(|i| (first + i as i32 * rise / 12 * 90 + i as i32 * stretch / 16) as u32);
            let [mut upper, mut lower] = [[0; 64]; 2];
            vectorised!({ texture.fetch_line(&indices, &mut upper, &mut lower) });
            assert_eq!(upper, indices.map(|index| index | (index + 1) << 16));
            assert_eq!(lower, indices.map(|index| (index + 90) | (index + 91) << 16));
        }
    }
}
