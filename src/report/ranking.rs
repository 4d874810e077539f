//! Comparisons and calibrations as tables and verdicts.

use super::figure::rank_histogram;
use super::fit::sentence;
use super::page::{Block, Page, Section, Tone};
use crate::analysis::{Calibration, Comparison, Standing};
use crate::diagnostic::{Diagnostic, listed};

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
                Some(if one.dic_fault.is_some() { "not valid".to_owned() } else { format!("{:.1}", one.delta_dic) }),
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

    /// What the scores say, as far as they can be trusted.
    pub fn headline(&self) -> String {
        let (valid, invalid): (Vec<&Standing>, Vec<_>) =
            self.standings.iter().partition(|standing| standing.dic_fault.is_none());
        let by_dic = match &valid[..] {
            [best, next, ..]
                if next.delta_dic < 2.0 * best.dic_mcse.unwrap_or(0.0).hypot(next.dic_mcse.unwrap_or(0.0)) =>
            {
                Some(format!(
                    "DIC hardly separates `{}` from `{}`: they are within its Monte Carlo error.",
                    best.model, next.model
                ))
            }
            [best, next, ..] if next.delta_dic < CLOSE => Some(format!(
                "DIC hardly separates `{}` from `{}`, which is {:.1} behind.",
                best.model, next.model, next.delta_dic
            )),
            [best, next, ..] => {
                Some(format!("DIC prefers `{}`, by {:.1} over `{}`.", best.model, next.delta_dic, next.model))
            }
            _ => None,
        };
        let mut verdict = match (&invalid[..], by_dic) {
            ([], by_dic) => by_dic.unwrap_or_else(|| "There is only one model.".to_owned()),
            (_, by_dic) => format!(
                "DIC is not valid for {}, so it gives no verdict{}. {}{}",
                listed(invalid.iter().map(|standing| &standing.model)),
                if by_dic.is_some() { " there" } else { "" },
                self.by_leave_one_out(),
                by_dic.map(|by_dic| format!(" Among the others, {by_dic}")).unwrap_or_default()
            ),
        };
        if self.standings.iter().any(|standing| !standing.converged) {
            verdict += " But not every fit has converged, so do not rely on this.";
        }
        verdict
    }

    fn by_leave_one_out(&self) -> String {
        let mut scored: Vec<_> =
            self.standings.iter().filter_map(|one| Some((&one.model, one.loo.as_ref()?))).collect();
        scored.sort_by(|one, other| other.1.elpd.total_cmp(&one.1.elpd));
        match scored[..] {
            [(best, _), (next, loo), ..] if scored.len() == self.standings.len() => {
                let lead = format!("{:.1} (se {:.1})", -loo.delta_elpd, loo.delta_se);
                match loo.is_clearly_behind() {
                    true => format!("Use leave-one-out, which prefers `{best}`, by {lead} over `{next}`."),
                    false => {
                        format!("Use leave-one-out, which hardly separates `{best}` from `{next}`, {lead} behind.")
                    }
                }
            }
            _ if self.standings.iter().any(|one| one.loo.is_some() || one.log_marginal_likelihood.is_some()) => {
                "Use leave-one-out or the marginal likelihood, where the models have them.".to_owned()
            }
            _ => "Use the leave-one-out score, which `--dic-only` leaves out.".to_owned(),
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
