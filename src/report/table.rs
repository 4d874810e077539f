//! Rows and lines of text, for the terminal and for pages.

use statrs::statistics::Statistics;

use crate::analysis::{Group, Line, Method, ParameterSummary, Summary, quantiles};
use crate::inference::Marginal;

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

fn header(summary: &Summary) -> Vec<String> {
    let header: &[&str] = match summary.method {
        Method::Mcmc => &["parameter", "mean", "sd", "2.5%", "50%", "97.5%", "MCSE", "bulk ESS", "tail ESS", "R-hat"],
        Method::Map => &["parameter", "estimate", "se", ""],
    };
    header.iter().map(|&title| title.to_owned()).collect()
}

/// A label from a file may hold a line break.
pub(crate) fn one_line(name: &str) -> String {
    name.replace(char::is_control, " ")
}

fn row(name: &str, parameter: &ParameterSummary) -> Vec<String> {
    let or_dash = |value: Option<f64>, show: &dyn Fn(f64) -> String| value.map_or_else(|| "-".to_owned(), show);
    let mut row = vec![one_line(name)];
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
}

/// How the members' estimates are spread, and the worst of their diagnostics.
fn group_row(group: &Group, summary: &Summary) -> Vec<String> {
    let members = || summary.parameters[group.members()].iter().map(|(_, parameter)| parameter);
    let estimates = Vec::from_iter(members().map(|member| member.centre_and_spread().0));
    let (mean, sd) = ((&estimates).mean(), (&estimates).std_dev());
    let [lower, median, upper] = quantiles(estimates, [0.025, 0.5, 0.975]);
    if summary.method == Method::Map {
        let range = format!("95% from {} to {}", within(lower, sd), within(upper, sd));
        return vec![group.heading(), within(mean, sd), "-".to_owned(), range];
    }
    let worst = |of: fn(&Marginal) -> Option<f64>, worse: fn(f64, f64) -> f64| {
        members().map(|member| of(member.marginal()?)).reduce(|one, other| Some(worse(one?, other?))).flatten()
    };
    let (ess_bulk, ess_tail) = (worst(|one| one.ess_bulk, f64::min), worst(|one| one.ess_tail, f64::min));
    let all = Marginal {
        mean,
        sd,
        mcse: None,
        lower,
        median,
        upper,
        ess_bulk,
        ess_tail,
        r_hat: worst(|one| one.r_hat, f64::max),
    };
    row(&group.heading(), &ParameterSummary::Posterior(all))
}

pub(super) fn lines(summary: &Summary) -> Vec<Line<'_>> {
    Line::all(summary.parameters.len(), &summary.groups, Group::most_surprising)
}

/// The header, then a row for each parameter. A large group has one, and then those of its most surprising members.
pub(crate) fn parameter_rows(summary: &Summary) -> Vec<Vec<String>> {
    let of_line = |line| match line {
        Line::Parameter(index) => row(&summary.parameters[index].0, &summary.parameters[index].1),
        Line::Member(index) => row(&format!("  {}", summary.parameters[index].0), &summary.parameters[index].1),
        Line::Group(group) => group_row(group, summary),
    };
    [header(summary)].into_iter().chain(lines(summary).into_iter().map(of_line)).collect()
}

/// The header, then the `most` members that are the most surprising.
pub(super) fn member_rows(summary: &Summary, group: &Group, most: usize) -> Vec<Vec<String>> {
    let of_member = |member: usize| {
        let mut row = row(&group.labels[member - group.first], &summary.parameters[member].1);
        row.insert(1, group.surprise_of(member).map_or_else(|| "-".to_owned(), |score| format!("{score:+.1}")));
        row
    };
    let mut header = header(summary);
    header.splice(0..1, ["member", "sds from the prior"].map(String::from));
    [header].into_iter().chain(group.most_surprising().into_iter().take(most).map(of_member)).collect()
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
    if summary.groups.iter().any(|group| !group.is_listed_whole()) {
        lines.push(match summary.method {
            Method::Mcmc => {
                "A group's line has the spread of its members' means, and their worst ESS and R-hat.".into()
            }
            Method::Map => "A group's line has the mean and the range of its members' estimates.".into(),
        });
        lines.push(
            "Under it are the members farthest from their priors' medians, in sds. summary.json has them all.".into(),
        );
    }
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
