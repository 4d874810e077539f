//! Rows and lines of text, for the terminal and for pages.

use crate::analysis::{Method, ParameterSummary, Summary};

/// A value with enough digits to show two of its uncertainty.
fn within(value: f64, spread: f64) -> String {
    let spread = if spread.is_normal() { spread } else { 0.01 * value.abs() };
    if value == 0.0 || !spread.is_normal() {
        return value.to_string();
    }
    let last_place = spread.log10().floor() - if spread < 100.0 { 2.0 } else { 1.0 };
    if (-7.0..7.0).contains(&last_place) && value.abs() < 1e10 {
        format!("{value:.*}", (-last_place).max(0.0) as usize)
    } else {
        format!("{value:.*e}", (value.abs().log10().floor() - last_place).clamp(1.0, 12.0) as usize)
    }
}

/// The header, then a row for each parameter.
pub(crate) fn parameter_rows(summary: &Summary) -> Vec<Vec<String>> {
    let header: &[&str] = match summary.method {
        Method::Mcmc => &["parameter", "mean", "sd", "2.5%", "50%", "97.5%", "MCSE", "bulk ESS", "tail ESS", "R-hat"],
        Method::Map => &["parameter", "estimate", "se", ""],
    };
    let or_dash = |value: Option<f64>, show: &dyn Fn(f64) -> String| value.map_or_else(|| "-".to_owned(), show);
    let row = |(name, parameter): &(String, ParameterSummary)| {
        let mut row = vec![name.clone()];
        match *parameter {
            ParameterSummary::Posterior(ref one) => {
                row.extend([one.mean, one.sd, one.lower, one.median, one.upper].map(|value| within(value, one.sd)));
                row.push(or_dash(one.mcse, &|error| within(error, 10.0 * error)));
                row.extend([one.ess_bulk, one.ess_tail].map(|size| or_dash(size, &|size| format!("{size:.0}"))));
                row.push(or_dash(one.r_hat, &|r_hat| format!("{r_hat:.3}")));
            }
            ParameterSummary::Maximum { estimate, se, on_bound } => {
                row.extend([within(estimate, se.unwrap_or(0.0)), or_dash(se, &|se| within(se, se))]);
                row.push(if on_bound { "on its bound" } else { "" }.to_owned());
            }
        }
        row
    };
    std::iter::once(header.iter().map(|&title| title.to_owned()).collect())
        .chain(summary.parameters.iter().map(row))
        .collect()
}

/// What was fitted and how.
pub(crate) fn heading(summary: &Summary) -> String {
    let how = summary.sampling.map_or_else(
        || "the posterior's maximum".to_owned(),
        |sampling| {
            format!(
                "{} chain{} of {} draws",
                sampling.chains,
                if sampling.chains == 1 { "" } else { "s" },
                sampling.draws
            )
        },
    );
    let verdict = if summary.converged { "converged" } else { "NOT converged" };
    format!("{} observations, {how}, {verdict}", summary.observations)
}

/// The lines below the table.
pub(crate) fn footing(summary: &Summary) -> Vec<String> {
    let mut lines = Vec::new();
    if let Some((dic, p_d)) = summary.dic.zip(summary.p_d) {
        let error = summary.dic_mcse.map_or_else(String::new, |error| format!(" (Monte Carlo error {error:.2})"));
        lines.push(format!("DIC {dic:.1}{error}, p_D {p_d:.2}"));
    }
    lines.extend(summary.log_likelihood.map(|value| format!("Log-likelihood {value:.3}")));
    if let Some(check) = &summary.fast_likelihood {
        let (error, count) = (check.largest_error, check.checked_draws);
        lines.push(format!("The fast likelihood was within {error:.1e} of the exact one at {count} checked draws."));
    }
    lines
}

/// Lines up `rows` in columns. Those for which `numeric` holds are set to the right.
pub(crate) fn aligned(rows: &[Vec<String>], numeric: impl Fn(usize) -> bool) -> Vec<String> {
    let width = |column: usize| rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max();
    let widths: Vec<_> = (0..).map_while(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| match numeric(column) {
            true => format!("{cell:>width$}"),
            false => format!("{cell:<width$}"),
        });
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}
