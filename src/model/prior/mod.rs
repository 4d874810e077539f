//! The priors: their arguments, normalised densities, supports and quantiles.

mod written;

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::f64::consts::{FRAC_PI_2, LN_2, SQRT_2};
use std::fmt;
use std::sync::Arc;

use rand::distr::Open01;
use rand::{Rng, RngExt};
use statrs::distribution::{
    Beta, Cauchy, Continuous, ContinuousCDF, Exp, Gamma, LogNormal, Normal, StudentsT, Uniform,
};
use statrs::function::erf::erf_inv;
use statrs::function::gamma::{digamma, gamma_lr, ln_gamma};

use super::{Expression, number};
pub(super) use written::WrittenPrior;

/// The incomplete gamma and beta functions grow slow and inexact beyond this shape.
const LARGEST_SHAPE: f64 = 1e6;

/// What an argument may be.
#[derive(Clone, Copy)]
enum Allowed {
    Any,
    Positive,
    Shape,
}

impl Allowed {
    fn admits(self, value: f64) -> bool {
        match self {
            Self::Any => value.is_finite(),
            Self::Positive => value.is_finite() && value > 0.0,
            Self::Shape => value > 0.0 && value <= LARGEST_SHAPE,
        }
    }
}

struct Family {
    name: &'static str,
    arguments: &'static [(&'static str, Allowed)],
    build: fn(&[f64]) -> Option<Distribution>,
}

static FAMILIES: [Family; 10] = {
    use Allowed::{Any, Positive, Shape};
    [
        Family {
            name: "normal",
            arguments: &[("mean", Any), ("sd", Positive)],
            build: |given| Normal::new(given[0], given[1]).ok().map(Distribution::Normal),
        },
        Family {
            name: "half_normal",
            arguments: &[("sd", Positive)],
            build: |given| Normal::new(0.0, given[0]).ok().map(Distribution::HalfNormal),
        },
        Family {
            name: "log_normal",
            arguments: &[("meanlog", Any), ("sdlog", Positive)],
            build: |given| LogNormal::new(given[0], given[1]).ok().map(Distribution::LogNormal),
        },
        Family {
            name: "exponential",
            arguments: &[("rate", Positive)],
            build: |given| Exp::new(given[0]).ok().map(Distribution::Exponential),
        },
        Family {
            name: "gamma",
            arguments: &[("shape", Shape), ("rate", Positive)],
            build: |given| Gamma::new(given[0], given[1]).ok().map(Distribution::Gamma),
        },
        Family {
            name: "inverse_gamma",
            arguments: &[("shape", Shape), ("scale", Positive)],
            build: |given| Gamma::new(given[0], given[1]).ok().map(Distribution::InverseGamma),
        },
        Family {
            name: "uniform",
            arguments: &[("lower", Any), ("upper", Any)],
            build: |given| {
                let has_width = given[0] < given[1] && (given[1] - given[0]).is_finite();
                Uniform::new(given[0], given[1]).ok().filter(|_| has_width).map(Distribution::Uniform)
            },
        },
        Family {
            name: "beta",
            arguments: &[("a", Shape), ("b", Shape)],
            build: |given| Beta::new(given[0], given[1]).ok().map(Distribution::Beta),
        },
        Family {
            name: "half_cauchy",
            arguments: &[("scale", Positive)],
            build: |given| Cauchy::new(0.0, given[0]).ok().map(Distribution::HalfCauchy),
        },
        Family {
            name: "student_t",
            arguments: &[("df", Shape), ("location", Any), ("scale", Positive)],
            build: |given| StudentsT::new(given[1], given[2], given[0]).ok().map(Distribution::StudentT),
        },
    ]
};

#[derive(Clone, Copy, Debug)]
enum Distribution {
    Normal(Normal),
    HalfNormal(Normal),
    LogNormal(LogNormal),
    Exponential(Exp),
    Gamma(Gamma),
    /// Holds the distribution of the reciprocal.
    InverseGamma(Gamma),
    Uniform(Uniform),
    Beta(Beta),
    HalfCauchy(Cauchy),
    StudentT(StudentsT),
}

/// A parameter's prior. It displays as it would be written, with its constant arguments worked out.
///
/// If it depends on other parameters, its methods take those at their priors' medians, unless it is [`Prior::given`] them.
#[derive(Clone)]
pub(crate) struct Prior {
    family: &'static Family,
    /// Those that the family lacks are zero.
    arguments: [f64; 3],
    distribution: Distribution,
    /// If it depends on other parameters.
    written: Option<Arc<WrittenPrior>>,
}

impl Prior {
    fn new(family: &'static Family, arguments: [f64; 3]) -> Option<Self> {
        family.arguments.iter().zip(arguments).all(|((_, allowed), value)| allowed.admits(value)).then_some(())?;
        Some(Self { family, arguments, distribution: (family.build)(&arguments)?, written: None })
    }

    /// With the parameters that it depends on at a point. `None` if they put an argument out of range.
    pub fn given(&self, point: &[f64]) -> Option<Cow<'_, Self>> {
        let Some(written) = self.dependent_arguments() else { return Some(Cow::Borrowed(self)) };
        let arguments = std::array::from_fn(|index| written.get(index).map_or(0.0, |one| one.value_at(point, 0)));
        Self::new(self.family, arguments).map(Cow::Owned)
    }

    /// Its arguments, if any of them holds a parameter.
    pub fn dependent_arguments(&self) -> Option<&[Expression]> {
        self.written.as_ref().map(|written| &written.arguments[..])
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        (self.family.name, self.arguments, self.dependent_arguments())
            == (other.family.name, other.arguments, other.dependent_arguments())
    }

    /// The parameters that it depends on.
    pub fn parents(&self) -> BTreeSet<usize> {
        self.dependent_arguments().into_iter().flatten().flat_map(Expression::parameters).collect()
    }

    /// The least and the greatest value allowed. Either may be infinite.
    pub fn support(&self) -> (f64, f64) {
        match self.distribution {
            Distribution::Normal(_) | Distribution::StudentT(_) => (f64::NEG_INFINITY, f64::INFINITY),
            Distribution::Uniform(_) => (self.arguments[0], self.arguments[1]),
            Distribution::Beta(_) => (0.0, 1.0),
            _ => (0.0, f64::INFINITY),
        }
    }

    /// Minus infinity outside the support, and never NaN.
    pub fn log_density(&self, value: f64) -> f64 {
        let (lower, upper) = self.support();
        if !value.is_finite() || value < lower || value > upper {
            return f64::NEG_INFINITY;
        }
        let density = match self.distribution {
            Distribution::Normal(normal) => normal.ln_pdf(value),
            Distribution::HalfNormal(normal) => LN_2 + normal.ln_pdf(value),
            Distribution::LogNormal(log_normal) => log_normal.ln_pdf(value),
            Distribution::Exponential(exponential) => exponential.ln_pdf(value),
            Distribution::Gamma(gamma) => gamma.ln_pdf(value),
            Distribution::InverseGamma(reciprocal) => reciprocal.ln_pdf(value.recip()) - 2.0 * value.ln(),
            Distribution::Uniform(uniform) => uniform.ln_pdf(value),
            Distribution::Beta(beta) => beta.ln_pdf(value),
            Distribution::HalfCauchy(cauchy) => LN_2 + cauchy.ln_pdf(value),
            Distribution::StudentT(student) => student.ln_pdf(value),
        };
        if density.is_nan() { f64::NEG_INFINITY } else { density }
    }

    /// The derivative of the log density, within the support.
    pub fn slope(&self, value: f64) -> f64 {
        let (first, second) = (self.arguments[0], self.arguments[1]);
        let power = |exponent: f64, base: f64| if exponent == 0.0 { 0.0 } else { exponent / base };
        match self.distribution {
            Distribution::LogNormal(_) => -(1.0 + (value.ln() - first) / (second * second)) / value,
            Distribution::Gamma(_) => power(first - 1.0, value) - second,
            Distribution::InverseGamma(_) => (second / value - first - 1.0) / value,
            Distribution::Beta(_) => power(first - 1.0, value) - power(second - 1.0, 1.0 - value),
            Distribution::HalfCauchy(_) => -2.0 * value / (first * first + value * value),
            Distribution::StudentT(_) => {
                -(first + 1.0) * (value - second) / (first * self.arguments[2].powi(2) + (value - second).powi(2))
            }
            _ => self.quadratic().map_or(f64::NAN, |[precision, shift]| shift - precision * value),
        }
    }

    /// The derivatives of the log density by the arguments. A quadratic one is averaged over values that have this
    /// `variance`.
    pub fn argument_slopes(&self, value: f64, variance: f64) -> [f64; 3] {
        let [first, second, third] = self.arguments;
        let by_sd = |deviation: f64, sd: f64| ((deviation * deviation + variance) / (sd * sd) - 1.0) / sd;
        let normal = |deviation: f64| [deviation / (second * second), by_sd(deviation, second), 0.0];
        let gamma = |value: f64| [(second * value).ln() - digamma(first), first / second - value, 0.0];
        match self.distribution {
            Distribution::Normal(_) => normal(value - first),
            Distribution::HalfNormal(_) => [by_sd(value, first), 0.0, 0.0],
            Distribution::LogNormal(_) => normal(value.ln() - first),
            Distribution::Exponential(_) => [first.recip() - value, 0.0, 0.0],
            Distribution::Gamma(_) => gamma(value),
            Distribution::InverseGamma(_) => gamma(value.recip()),
            Distribution::Uniform(_) => [0.0; 3],
            Distribution::Beta(_) => {
                let both = digamma(first + second);
                [both - digamma(first) + value.ln(), both - digamma(second) + (-value).ln_1p(), 0.0]
            }
            Distribution::HalfCauchy(_) => [-(1.0 + value * self.slope(value)) / first, 0.0, 0.0],
            Distribution::StudentT(_) => {
                let (slope, square) = (self.slope(value), ((value - second) / third).powi(2));
                let by_freedom = digamma((first + 1.0) / 2.0) - digamma(first / 2.0) - (square / first).ln_1p()
                    + (square - 1.0) / (first + square);
                [by_freedom / 2.0, -slope, -(1.0 + (value - second) * slope) / third]
            }
        }
    }

    /// The mode, and the sd that the curvature there implies, on the scale of the value, of its logarithm if it is
    /// positive, or of its logit. Each comes with its derivatives by the arguments.
    pub fn peak(&self) -> [(f64, [f64; 3]); 2] {
        let [first, second, third] = self.arguments;
        let constant = |value: f64| (value, [0.0; 3]);
        let log_ratio = |sign: f64| (sign * (first / second).ln(), [sign / first, -sign / second, 0.0]);
        let of_shape = || (first.sqrt().recip(), [-0.5 * first.powf(-1.5), 0.0, 0.0]);
        let log_scale = |sign: f64| (sign * first.ln(), [sign / first, 0.0, 0.0]);
        match self.distribution {
            Distribution::Normal(_) | Distribution::LogNormal(_) => {
                [(first, [1.0, 0.0, 0.0]), (second, [0.0, 1.0, 0.0])]
            }
            Distribution::HalfNormal(_) => [log_scale(1.0), constant(SQRT_2.recip())],
            Distribution::HalfCauchy(_) => [log_scale(1.0), constant(1.0)],
            Distribution::Exponential(_) => [log_scale(-1.0), constant(1.0)],
            Distribution::Gamma(_) => [log_ratio(1.0), of_shape()],
            Distribution::InverseGamma(_) => [log_ratio(-1.0), of_shape()],
            Distribution::Uniform(_) => [constant(0.0), constant(SQRT_2)],
            Distribution::Beta(_) => {
                let sd = (first.recip() + second.recip()).sqrt();
                [log_ratio(1.0), (sd, [-0.5 / (sd * first * first), -0.5 / (sd * second * second), 0.0])]
            }
            Distribution::StudentT(_) => {
                let share = (first / (first + 1.0)).sqrt();
                let by_freedom = 0.5 * third / (share * (first + 1.0).powi(2));
                [(second, [0.0, 1.0, 0.0]), (share * third, [by_freedom, 0.0, share])]
            }
        }
    }

    /// The `precision` and `shift`, if the log density is `shift x - precision x^2 / 2` and a constant in its support.
    pub fn quadratic(&self) -> Option<[f64; 2]> {
        let first = self.arguments[0];
        let terms = match self.distribution {
            Distribution::Normal(_) => [1.0, first].map(|factor| factor / self.arguments[1].powi(2)),
            Distribution::HalfNormal(_) => [first.powi(-2), 0.0],
            Distribution::Exponential(_) => [0.0, -first],
            Distribution::Uniform(_) => [0.0; 2],
            _ => return None,
        };
        Some(terms)
    }

    /// Always finite and strictly inside the support, however vague the prior is.
    pub fn quantile(&self, probability: f64) -> f64 {
        let probability = if probability.is_nan() { 0.5 } else { probability.clamp(1e-300, 1.0_f64.next_down()) };
        let (lower, upper) = self.support();
        let value = match self.distribution {
            Distribution::Normal(normal) => normal.inverse_cdf(probability),
            Distribution::HalfNormal(_) => self.arguments[0] * SQRT_2 * erf_inv(probability),
            Distribution::LogNormal(log_normal) => log_normal.inverse_cdf(probability),
            Distribution::Exponential(exponential) => -(-probability).ln_1p() / exponential.rate(),
            Distribution::Gamma(gamma) => unit_gamma_quantile(gamma.shape(), probability) / gamma.rate(),
            Distribution::InverseGamma(gamma) => gamma.rate() / unit_gamma_quantile(gamma.shape(), 1.0 - probability),
            Distribution::Uniform(_) => lower + probability * (upper - lower),
            Distribution::Beta(beta) => first_reaching(1.0, |value| beta.cdf(value) >= probability),
            Distribution::HalfCauchy(cauchy) => cauchy.scale() * (FRAC_PI_2 * probability).tan(),
            Distribution::StudentT(student) => {
                let tail = probability.min(1.0 - probability);
                let standard = StudentsT::new(0.0, 1.0, student.freedom()).unwrap_or(student);
                let distance = first_reaching(f64::MAX, |distance| standard.cdf(-distance) <= tail);
                student.location() + student.scale() * distance.copysign(probability - 0.5)
            }
        };
        value.max(lower.next_up()).min(upper.next_down())
    }

    pub fn median(&self) -> f64 {
        self.quantile(0.5)
    }

    pub fn sample(&self, random: &mut impl Rng) -> f64 {
        self.quantile(random.sample(Open01))
    }
}

fn unit_gamma_quantile(shape: f64, probability: f64) -> f64 {
    // statrs rounds tiny arguments to zero, and that is where a vague prior has most of its mass.
    let below = |value: f64| match value {
        ..1e-14 => (shape * value.ln() - ln_gamma(shape + 1.0)).exp(),
        _ => gamma_lr(shape, value),
    };
    first_reaching(1e3 * LARGEST_SHAPE, |value| below(value) >= probability)
}

/// The least number from 0 to `most` at which `reached` holds. Positive numbers are ordered as their
/// bits are, so bisecting the bits finds it to the last digit at any scale.
fn first_reaching(most: f64, reached: impl Fn(f64) -> bool) -> f64 {
    let (mut low, mut high) = (0, most.to_bits());
    while low < high {
        let middle = low.midpoint(high);
        if reached(f64::from_bits(middle)) { high = middle } else { low = middle + 1 }
    }
    f64::from_bits(low)
}

impl fmt::Display for Prior {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = |index: usize| match self.written.as_ref().filter(|own| own.arguments[index].has_parameters()) {
            Some(written) => written.spans[index].text().to_owned(),
            None => number(self.arguments[index]),
        };
        let named = self.family.arguments.iter().enumerate();
        let arguments: Vec<_> = named.map(|(index, (name, _))| format!("{name} = {}", shown(index))).collect();
        formatter.pad(&format!("{}({})", self.family.name, arguments.join(", ")))
    }
}

impl fmt::Debug for Prior {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_slopes_by_the_arguments_are_those_of_their_differences() {
        for family in FAMILIES.iter().filter(|family| family.name != "uniform") {
            let (arguments, value) = ([2.5, 1.3, 0.8], 0.6);
            let slopes = Prior::new(family, arguments).unwrap().argument_slopes(value, 0.0);
            for (index, slope) in slopes.into_iter().enumerate() {
                let at = |step: f64| {
                    let mut moved = arguments;
                    moved[index] += step;
                    let prior = Prior::new(family, moved).unwrap();
                    [prior.log_density(value), prior.peak()[0].0, prior.peak()[1].0]
                };
                let [of_mode, of_sd] = Prior::new(family, arguments).unwrap().peak().map(|own| own.1[index]);
                for (which, slope) in [slope, of_mode, of_sd].into_iter().enumerate() {
                    let difference = (at(1e-6)[which] - at(-1e-6)[which]) / 2e-6;
                    assert!((slope - difference).abs() < 1e-7, "{} by argument {index}", family.name);
                }
            }
        }
    }
}
