//! The orthonormal transforms that make uniform diffusion on a rectangle diagonal.

use std::f64::consts::PI;
use std::sync::Arc;

use rustdct::rustfft::num_complex::Complex;
use rustdct::rustfft::{Fft, FftPlanner};
use rustdct::{DctPlanner, TransformType2And3};

/// What happens at both ends of an axis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Ends {
    /// The modes are cosines.
    Closed,
    /// Sines, which vanish half a cell beyond the last centres.
    Absorbing,
    /// Sums of a cosine and a sine: the Hartley transform.
    Periodic,
}

/// The modes of a rectangle. Cells and modes are both numbered along the first axis, then the second.
pub(crate) struct CosineBasis {
    axes: [Axis; 2],
}

struct Axis {
    length: usize,
    ends: Ends,
    transform: Arc<dyn TransformType2And3<f64>>,
    /// Of twice the length.
    fourier: Arc<dyn Fft<f64>>,
}

/// Scratch space for transforms along an axis.
#[derive(Default)]
struct Scratch {
    real: Vec<f64>,
    signal: Vec<Complex<f64>>,
    complex: Vec<Complex<f64>>,
}

impl CosineBasis {
    pub(crate) fn new(axes: [(usize, Ends); 2]) -> Self {
        let axis = |(length, ends)| {
            let transform = DctPlanner::new().plan_dct2(length);
            Axis { length, ends, transform, fourier: FftPlanner::new().plan_fft_forward(2 * length) }
        };
        Self { axes: axes.map(axis) }
    }

    /// Each mode's rate of decay, when neighbours along each axis exchange at the given rate.
    pub(crate) fn rates(&self, exchange: [f64; 2]) -> Vec<f64> {
        let [across, up] = [0, 1].map(|index| {
            let axis = &self.axes[index];
            let half_angle = |mode| PI * axis.half_waves(mode) as f64 / (2 * axis.length) as f64;
            (0..axis.length).map(|mode| 4.0 * exchange[index] * half_angle(mode).sin().powi(2)).collect::<Vec<_>>()
        });
        up.iter().flat_map(|up| across.iter().map(move |across| across + up)).collect()
    }

    /// From the cells' values to the modes' amplitudes.
    pub(crate) fn analyse(&self, values: &mut [f64]) {
        self.along_both_axes(values, Axis::analyse);
    }

    /// The inverse of `analyse`, and its transpose.
    pub(crate) fn synthesise(&self, amplitudes: &mut [f64]) {
        self.along_both_axes(amplitudes, Axis::synthesise);
    }

    fn along_both_axes(&self, values: &mut [f64], transform: fn(&Axis, &mut [f64], &mut Scratch)) {
        let ([across, up], scratch) = (&self.axes, &mut Scratch::default());
        values.chunks_exact_mut(across.length).for_each(|row| transform(across, row, scratch));
        if up.length > 1 {
            let mut columns = transposed(values, across.length);
            columns.chunks_exact_mut(up.length).for_each(|column| transform(up, column, scratch));
            values.copy_from_slice(&transposed(&columns, up.length));
        }
    }

    /// The matrix that multiplies each mode by its gain. Modes with the same rate must have the same gain.
    pub(crate) fn kernel(&self, gains: &[f64]) -> Kernel<'_> {
        let ([across, up], scratch) = (&self.axes, &mut Scratch::default());
        let mut by_lag = |axis: &Axis, gains: &[f64]| {
            let mut lags = Vec::new();
            gains.chunks_exact(axis.length).for_each(|line| axis.append_lags(line, &mut lags, scratch));
            transposed(&lags, axis.length + 1)
        };
        let halfway = by_lag(across, gains);
        Kernel { axes: &self.axes, lags: by_lag(up, &halfway) }
    }

    /// The transpose of `kernel`: the gradient by the gains of a weighted sum of entries, each given by its two cells.
    pub(crate) fn gain_gradient(&self, entries: impl Iterator<Item = (usize, usize, f64)>) -> Vec<f64> {
        let ([across, up], scratch) = (&self.axes, &mut Scratch::default());
        let width = across.length;
        let mut lags = vec![0.0; (width + 1) * (up.length + 1)];
        for (one, other, weight) in entries {
            for (row, row_sign) in up.images(one / width, other / width) {
                for (lag, sign) in across.images(one % width, other % width) {
                    lags[row * (width + 1) + lag] += row_sign * sign * weight;
                }
            }
        }
        let mut by_mode = |axis: &Axis, lags: &[f64]| {
            let mut gains = Vec::new();
            let lines = transposed(lags, lags.len() / (axis.length + 1));
            lines.chunks_exact(axis.length + 1).for_each(|line| axis.append_modes(line, &mut gains, scratch));
            gains
        };
        let halfway = by_mode(up, &lags);
        by_mode(across, &halfway)
    }
}

/// A matrix over cells whose entries depend only on the distance from one cell to the other and to its mirror images.
pub(crate) struct Kernel<'a> {
    axes: &'a [Axis; 2],
    lags: Vec<f64>,
}

impl Kernel<'_> {
    pub(crate) fn entry(&self, one: usize, other: usize) -> f64 {
        let ([across, up], width) = (self.axes, self.axes[0].length);
        let along_row = |(lag, sign): (usize, f64)| {
            let row = &self.lags[lag * (width + 1)..];
            sign * across.images(one % width, other % width).map(|(lag, sign)| sign * row[lag]).iter().sum::<f64>()
        };
        up.images(one / width, other / width).map(along_row).iter().sum()
    }
}

impl Axis {
    fn half_waves(&self, mode: usize) -> usize {
        match self.ends {
            Ends::Closed => mode,
            Ends::Absorbing => mode + 1,
            Ends::Periodic => 2 * mode,
        }
    }

    /// The mode of a cosine or sine transform whose values all have one size, and so twice the others' mean square.
    fn flat_mode(&self) -> usize {
        if self.ends == Ends::Absorbing { self.length - 1 } else { 0 }
    }

    fn analyse(&self, line: &mut [f64], scratch: &mut Scratch) {
        scratch.real.resize(self.transform.get_scratch_len(), 0.0);
        match self.ends {
            Ends::Closed => self.transform.process_dct2_with_scratch(line, &mut scratch.real),
            Ends::Absorbing => self.transform.process_dst2_with_scratch(line, &mut scratch.real),
            Ends::Periodic => return self.hartley(line, scratch),
        }
        self.normalise(line, 0.5_f64.sqrt());
    }

    fn synthesise(&self, line: &mut [f64], scratch: &mut Scratch) {
        if self.ends == Ends::Periodic {
            return self.hartley(line, scratch);
        }
        // The transforms of type 3 halve the flat mode.
        self.normalise(line, 2_f64.sqrt());
        scratch.real.resize(self.transform.get_scratch_len(), 0.0);
        if self.ends == Ends::Closed {
            self.transform.process_dct3_with_scratch(line, &mut scratch.real);
        } else {
            self.transform.process_dst3_with_scratch(line, &mut scratch.real);
        }
    }

    fn normalise(&self, line: &mut [f64], flat_factor: f64) {
        let scale = (2.0 / self.length as f64).sqrt();
        line.iter_mut().for_each(|value| *value *= scale);
        line[self.flat_mode()] *= flat_factor;
    }

    /// It is its own inverse.
    fn hartley(&self, line: &mut [f64], scratch: &mut Scratch) {
        let scale = (self.length as f64).sqrt().recip();
        let spectrum = self.fourier(line.iter().copied(), scratch);
        line.iter_mut().zip(spectrum).for_each(|(value, term)| *value = scale * (term.re - term.im));
    }

    /// Appends the sum of the modes' cosines, weighted by their gains, at each lag up to the length.
    fn append_lags(&self, gains: &[f64], lags: &mut Vec<f64>, scratch: &mut Scratch) {
        let halved = |mode| self.ends != Ends::Periodic && mode == self.flat_mode();
        let weights = gains.iter().enumerate().map(|(mode, &gain)| if halved(mode) { gain / 2.0 } else { gain });
        lags.extend(self.fourier(weights, scratch)[..=self.length].iter().map(|term| term.re / self.length as f64));
    }

    /// The transpose of `append_lags`.
    fn append_modes(&self, lags: &[f64], gains: &mut Vec<f64>, scratch: &mut Scratch) {
        let spectrum = self.fourier_of(lags.iter().copied().enumerate(), scratch);
        gains.extend((0..self.length).map(|mode| {
            let share = if self.ends != Ends::Periodic && mode == self.flat_mode() { 0.5 } else { 1.0 };
            share * spectrum[self.half_waves(mode)].re / self.length as f64
        }));
    }

    /// The Fourier transform of one number a mode, each at its frequency.
    fn fourier<'a>(&self, values: impl Iterator<Item = f64>, scratch: &'a mut Scratch) -> &'a [Complex<f64>] {
        self.fourier_of(values.enumerate().map(|(mode, value)| (self.half_waves(mode), value)), scratch)
    }

    fn fourier_of<'a>(
        &self,
        entries: impl Iterator<Item = (usize, f64)>,
        scratch: &'a mut Scratch,
    ) -> &'a [Complex<f64>] {
        scratch.signal.clear();
        scratch.signal.resize(2 * self.length, Complex::ZERO);
        scratch.complex.resize(self.fourier.get_inplace_scratch_len(), Complex::ZERO);
        entries.for_each(|(index, value)| scratch.signal[index].re = value);
        self.fourier.process_with_scratch(&mut scratch.signal, &mut scratch.complex);
        &scratch.signal
    }

    /// The lag from one cell to another and to its mirror image, each with its sign.
    fn images(&self, one: usize, other: usize) -> [(usize, f64); 2] {
        let sign = match self.ends {
            Ends::Closed => 1.0,
            Ends::Absorbing => -1.0,
            Ends::Periodic => 0.0,
        };
        let mirrored = one + other + 1;
        [(one.abs_diff(other), 1.0), (mirrored.min(2 * self.length - mirrored), sign)]
    }
}

fn transposed(values: &[f64], width: usize) -> Vec<f64> {
    let mut result = vec![0.0; values.len()];
    // A few rows at a time, so that both sides are read and written by whole cache lines.
    for (band, rows) in values.chunks(8 * width).enumerate() {
        for (column, target) in result.chunks_exact_mut(values.len() / width).enumerate() {
            target[8 * band..].iter_mut().zip(rows[column..].iter().step_by(width)).for_each(|(to, from)| *to = *from);
        }
    }
    result
}

#[cfg(test)]
mod tests {
    use faer::Mat;

    use super::*;
    use crate::linalg::tests::assert_close;

    fn diffusion((length, ends): (usize, Ends)) -> Mat<f64> {
        let mut matrix = Mat::zeros(length, length);
        for cell in 0..length {
            for neighbour in [cell.wrapping_sub(1), cell + 1] {
                if neighbour < length || ends == Ends::Periodic {
                    matrix[(cell, cell)] += 1.0;
                    matrix[(cell, neighbour.wrapping_add(length) % length)] -= 1.0;
                } else if ends == Ends::Absorbing {
                    matrix[(cell, cell)] += 2.0;
                }
            }
        }
        matrix
    }

    #[test]
    fn the_modes_are_orthonormal_and_diagonalise_diffusion() {
        let all = [Ends::Closed, Ends::Absorbing, Ends::Periodic];
        for (width, height) in [(1, 1), (2, 3), (7, 1), (1, 4), (8, 11)] {
            for axes in all.into_iter().flat_map(|first| all.map(|second| [(width, first), (height, second)])) {
                let (basis, size) = (CosineBasis::new(axes), width * height);
                let identity = |size| Mat::<f64>::identity(size, size);
                let operator = 0.3 * identity(height).kron(diffusion(axes[0]))
                    + 2.0 * diffusion(axes[1]).kron(identity(width))
                    + identity(size);
                let gains: Vec<f64> = basis.rates([0.3, 2.0]).iter().map(|rate| rate + 1.0).collect();
                let mut modes = identity(size);
                let mut product = identity(size);
                for cell in 0..size {
                    basis.analyse(modes.col_as_slice_mut(cell));
                    (0..size).for_each(|mode| product[(mode, cell)] = gains[mode] * modes[(mode, cell)]);
                    basis.synthesise(product.col_as_slice_mut(cell));
                }
                assert_close((modes.transpose() * &modes).as_ref(), identity(size).as_ref(), 1e-13);
                assert_close(product.as_ref(), operator.as_ref(), 1e-13);
                let kernel = basis.kernel(&gains);
                assert_close(Mat::from_fn(size, size, |i, j| kernel.entry(i, j)).as_ref(), operator.as_ref(), 1e-13);
            }
        }
    }
}
