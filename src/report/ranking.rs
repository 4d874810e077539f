//! Comparisons and calibrations as tables and verdicts.

use super::figure::rank_histogram;
use super::fit::sentence;
use super::page::{Block, Page, Section, Tone};
use crate::analysis::{Calibration, Comparison, Standing};
use crate::diagnostic::Diagnostic;

/// A difference in DIC below this decides nothing.
const CLOSE: f64 = 4.0;

impl Comparison {
    /// The header, then a row for each model.
    pub fn rows(&self) -> Vec<Vec<String>> {
        let mut header = vec!["model", "DIC", "difference", "p_D", "MC error"];
        let scored = self.standings.iter().any(|one| one.loo.is_some() || one.log_marginal_likelihood.is_some());
        if scored {
            header.extend(["LOO elpd (se)", "difference (se)", "largest k", "log marginal (error)"]);
        }
        let row = |one: &Standing| {
            let loo = one.loo.as_ref();
            let evidence = one.log_marginal_likelihood.zip(one.log_marginal_likelihood_mcse);
            let cells = [
                Some(one.model.clone()),
                Some(format!("{:.1}", one.dic)),
                Some(format!("{:.1}", one.delta_dic)),
                Some(format!("{:.2}", one.p_d)),
                one.dic_mcse.map(|error| format!("{error:.2}")),
                loo.map(|loo| format!("{:.1} ({:.1})", loo.elpd, loo.se)),
                loo.map(|loo| format!("{:.1} ({:.1})", loo.delta_elpd, loo.delta_se)),
                loo.map(|loo| format!("{:.2}", loo.largest_pareto_k.min(99.0))),
                evidence.map(|(log, error)| format!("{log:.2} ({error:.2})")),
            ];
            cells.into_iter().take(header.len()).map(|cell| cell.unwrap_or_else(|| "-".into())).collect()
        };
        std::iter::once(header.iter().map(|&title| title.to_owned()).collect())
            .chain(self.standings.iter().map(row))
            .collect()
    }

    pub fn headline(&self) -> String {
        match &self.standings[..] {
            [best, next, ..] if next.delta_dic < CLOSE => {
                format!(
                    "DIC hardly separates `{}` from `{}`, which is {:.1} behind.",
                    best.model, next.model, next.delta_dic
                )
            }
            [best, next, ..] => {
                format!("DIC prefers `{}`, by {:.1} over `{}`.", best.model, next.delta_dic, next.model)
            }
            _ => "There is only one model.".to_owned(),
        }
    }

    /// The verdict and the table. `of_fits` are the fits' own warnings.
    pub fn blocks(&self, of_fits: &[Diagnostic]) -> Vec<Block> {
        let said = |warning: &Diagnostic| sentence(&warning.sentence());
        let mut findings: Vec<String> = self.warnings.iter().map(said).collect();
        findings.extend((!of_fits.is_empty()).then(|| "The fits have warnings of their own, below the table.".into()));
        let tone = Tone::of(self.standings.iter().all(|one| one.converged), &findings);
        let key = "A lower DIC is better. A higher leave-one-out (LOO) score or marginal likelihood is better.";
        let verdict = Block::Verdict { tone, headline: self.headline(), findings };
        let mut blocks = vec![verdict, Block::table(self.rows()), Block::Paragraph(key.into())];
        if !of_fits.is_empty() {
            let warnings = of_fits.iter().map(said).map(Block::Paragraph).collect();
            blocks.push(Block::Folded { summary: "Warnings of the fits".into(), blocks: warnings });
        }
        blocks
    }
}

impl Calibration {
    pub fn rows(&self) -> Vec<Vec<String>> {
        let header = ["quantity", "ranks, low to high", "p-value", "verdict"].map(String::from).to_vec();
        let width = self.replicates.to_string().len();
        let rows = self.quantities.iter().map(|one| {
            let counts: Vec<_> = one.counts.iter().map(|count| format!("{count:>width$}")).collect();
            vec![
                one.name.clone(),
                counts.join(" "),
                format!("{:.3}", one.p_value),
                one.fault.unwrap_or("uniform").to_owned(),
            ]
        });
        std::iter::once(header).chain(rows).collect()
    }

    pub fn headline(&self) -> String {
        let verdict = if self.passed { "passed" } else { "FAILED" };
        format!("Calibration {verdict}: {} replicates, {} of them with a fast likelihood.", self.replicates, self.fast)
    }

    pub fn failures(&self) -> Option<String> {
        let first = self.first_failure.as_ref()?;
        Some(format!("{} replicates could not be fitted; the first because {first}", self.failed))
    }

    pub fn page(&self, model: &str) -> Page {
        let faults = self.quantities.iter().filter_map(|one| Some(format!("For `{}`, {}.", one.name, one.fault?)));
        let findings: Vec<String> = faults.chain(self.failures()).collect();
        let verdict = Block::Verdict { tone: Tone::of(self.passed, &findings), headline: self.headline(), findings };
        let key = "If the fit is right, a true value takes any rank among the draws equally often, and each bar ends \
                   in the grey band 99 times in 100.";
        let plots = Block::Panels(self.quantities.iter().map(|one| rank_histogram(&one.name, &one.counts)).collect());
        let sections = vec![
            Section::new("Verdict", vec![verdict, Block::table(self.rows())]),
            Section::new("Ranks", vec![Block::Paragraph(key.into()), plots]),
        ];
        Page { title: "Simulation-based calibration".into(), subtitle: model.into(), sections }
    }
}
