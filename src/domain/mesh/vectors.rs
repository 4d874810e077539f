//! Arithmetic on points of the plane.

pub(super) fn difference(from: [f64; 2], to: [f64; 2]) -> [f64; 2] {
    [to[0] - from[0], to[1] - from[1]]
}

pub(super) fn mean<const N: usize>(points: [[f64; 2]; N]) -> [f64; 2] {
    [0, 1].map(|axis| points.iter().map(|point| point[axis]).sum::<f64>() / N as f64)
}

/// Twice the signed area of a triangle.
pub(super) fn cross(apex: [f64; 2], first: [f64; 2], second: [f64; 2]) -> f64 {
    let (first, second) = (difference(apex, first), difference(apex, second));
    first[0] * second[1] - first[1] * second[0]
}

pub(super) fn dot(apex: [f64; 2], first: [f64; 2], second: [f64; 2]) -> f64 {
    let (first, second) = (difference(apex, first), difference(apex, second));
    first[0] * second[0] + first[1] * second[1]
}
