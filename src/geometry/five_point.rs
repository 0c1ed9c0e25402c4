//! Essential matrices from five pairs of bearings, by the eigenvalues of an action matrix.

use nalgebra::{Matrix3, SMatrix, SVector, Vector3};

/// Powers of x, y and z. The ten cubic terms come first, so elimination leaves the other ten as a basis.
#[rustfmt::skip]
const MONOMIALS: [[u8; 3]; 20] = [
    [3, 0, 0], [2, 1, 0], [2, 0, 1], [1, 2, 0], [1, 1, 1], [1, 0, 2], [0, 3, 0], [0, 2, 1], [0, 1, 2], [0, 0, 3],
    [2, 0, 0], [1, 1, 0], [1, 0, 1], [0, 2, 0], [0, 1, 1], [0, 0, 2], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0],
];

/// Where the product of basis monomial `10 + i` and linear monomial `16 + j` stands.
const PRODUCT: [[usize; 4]; 10] = {
    let mut table = [[0; 4]; 10];
    let mut entry = 0;
    while entry < 800 {
        let (i, j, k) = (entry / 80, entry / 20 % 4, entry % 20);
        let (a, b, c) = (MONOMIALS[10 + i], MONOMIALS[16 + j], MONOMIALS[k]);
        if a[0] + b[0] == c[0] && a[1] + b[1] == c[1] && a[2] + b[2] == c[2] {
            table[i][j] = k;
        }
        entry += 1;
    }
    table
};

type Polynomial = SVector<f64, 20>;
type Square = SMatrix<f64, 10, 10>;

/// Every real `E` with `secondᵀ E first = 0` for all five pairs.
pub fn essential_matrices(pairs: &[(Vector3<f64>, Vector3<f64>); 5]) -> Vec<Matrix3<f64>> {
    let basis = null_space(pairs);
    let Some(action) = multiplication_by_x(&basis) else { return Vec::new() };
    let Some(schur) = action.try_schur(1e-13, 300) else { return Vec::new() };
    let roots = schur.complex_eigenvalues();
    let solution = |x: f64| {
        // One step of inverse iteration gives the eigenvector, which lists the basis monomials at the root.
        let terms = (action - Square::identity() * (x + 1e-11)).lu().solve(&SVector::repeat(1.0))?;
        (0..4).map(|k| basis[k] * terms[6 + k]).sum::<Matrix3<f64>>().try_normalize(0.0)
    };
    roots.iter().filter(|root| root.im.abs() < 1e-8).filter_map(|root| solution(root.re)).collect()
}

fn null_space(pairs: &[(Vector3<f64>, Vector3<f64>); 5]) -> [Matrix3<f64>; 4] {
    // Padded to a square, so that the decomposition completes the basis.
    let mut constraints = SMatrix::<f64, 9, 9>::zeros();
    for (k, (first, second)) in pairs.iter().enumerate() {
        constraints.column_mut(k).copy_from_slice((second * first.transpose()).as_slice());
    }
    let q = constraints.qr().q();
    std::array::from_fn(|k| Matrix3::from_iterator(q.column(5 + k).iter().copied()))
}

/// With `E = x B0 + y B1 + z B2 + B3`, the cubics `det E = 0` and `2 E Eᵀ E = tr(E Eᵀ) E` reduce any cubic term.
fn multiplication_by_x(basis: &[Matrix3<f64>; 4]) -> Option<Square> {
    let entry = |r: usize, c: usize| Polynomial::from_fn(|k, _| if k < 16 { 0.0 } else { basis[k - 16][(r, c)] });
    let e: [[Polynomial; 3]; 3] = std::array::from_fn(|r| std::array::from_fn(|c| entry(r, c)));
    let gram: [[Polynomial; 3]; 3] =
        std::array::from_fn(|r| std::array::from_fn(|c| (0..3).map(|k| times(&e[r][k], &e[c][k])).sum()));
    let trace = gram[0][0] + gram[1][1] + gram[2][2];
    let mut cubics = SMatrix::<f64, 10, 20>::zeros();
    for (r, c) in (0..9).map(|i| (i / 3, i % 3)) {
        let product: Polynomial = (0..3).map(|k| times(&gram[r][k], &e[k][c])).sum();
        cubics.set_row(3 * r + c, &(product * 2.0 - times(&trace, &e[r][c])).transpose());
    }
    let cofactor =
        |c: usize| times(&e[1][(c + 1) % 3], &e[2][(c + 2) % 3]) - times(&e[1][(c + 2) % 3], &e[2][(c + 1) % 3]);
    cubics.set_row(9, &(0..3).map(|c| times(&cofactor(c), &e[0][c])).sum::<Polynomial>().transpose());
    let reduced = cubics.fixed_columns::<10>(0).lu().solve(&cubics.fixed_columns::<10>(10))?;
    let action = Square::from_fn(|r, c| match PRODUCT[r][0] {
        cubic @ 0..10 => -reduced[(cubic, c)],
        basic => f64::from(basic - 10 == c),
    });
    action.iter().all(|value| value.is_finite()).then_some(action)
}

fn times(quadratic: &Polynomial, linear: &Polynomial) -> Polynomial {
    let mut product = Polynomial::zeros();
    for (i, places) in PRODUCT.iter().enumerate() {
        for (j, &place) in places.iter().enumerate() {
            product[place] += quadratic[10 + i] * linear[16 + j];
        }
    }
    product
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::test_views::two_views;

    #[test]
    fn the_true_matrix_is_among_the_solutions() {
        for seed in 0..20 {
            let (truth, pairs) = two_views(seed, 5, 1.0);
            let expected = (truth.translation.vector.cross_matrix() * truth.rotation.to_rotation_matrix()).normalize();
            let found = essential_matrices(&pairs.try_into().unwrap());
            assert!(found.iter().any(|e| e.dot(&expected).abs() > 1.0 - 1e-9), "seed {seed}");
        }
    }
}
