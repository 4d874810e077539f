//! The page that compares models.

use super::atlas::Atlas;
use super::maps::shared_scale;
use super::page::{Block, Page, Section};
use crate::analysis::{Comparison, Posterior, Prediction, Standing};
use crate::diagnostic::{Diagnostic, Result, listed};
use crate::model::Model;

/// Models beyond these are in the table but have no map, so that the page stays small.
const MOST_MAPPED: usize = 11;

/// A fitted model, under the name that the comparison gives it.
pub(crate) struct Contender<'a> {
    pub name: &'a str,
    pub model: &'a Model,
    pub posterior: Posterior<'a>,
}

impl Comparison {
    /// What the scores say, as far as they can be trusted.
    pub fn verdict(&self) -> String {
        let (valid, invalid): (Vec<Standing>, Vec<_>) =
            self.standings.iter().cloned().partition(|standing| standing.dic_fault.is_none());
        let by_dic = match &valid[..] {
            [best, next, ..]
                if next.delta_dic < 2.0 * best.dic_mcse.unwrap_or(0.0).hypot(next.dic_mcse.unwrap_or(0.0)) =>
            {
                Some(format!(
                    "DIC hardly separates `{}` from `{}`: they are within its Monte Carlo error.",
                    best.model, next.model
                ))
            }
            [_, _, ..] => Some(Self { standings: valid, warnings: Vec::new() }.headline()),
            _ => None,
        };
        let mut verdict = match (&invalid[..], by_dic) {
            ([], by_dic) => by_dic.unwrap_or_else(|| self.headline()),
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

    /// The table, with no difference for a DIC that is not valid.
    pub fn judged_rows(&self) -> Vec<Vec<String>> {
        let mut rows = self.rows();
        let column = rows[0].iter().position(|title| title == "difference");
        for (row, _) in rows[1..].iter_mut().zip(&self.standings).filter(|(_, one)| one.dic_fault.is_some()) {
            column.into_iter().for_each(|column| row[column] = "not valid".to_owned());
        }
        rows
    }
}

/// `of_fits` are the fits' own warnings. The contenders come in the comparison's order.
pub(crate) fn comparison_page(
    comparison: &Comparison,
    of_fits: &[Diagnostic],
    contenders: &[Contender],
) -> Result<Page> {
    let judged = |block| match block {
        Block::Verdict { tone, findings, .. } => Block::Verdict { tone, headline: comparison.verdict(), findings },
        Block::Table { .. } => Block::table(comparison.judged_rows()),
        other => other,
    };
    let ranking = comparison.blocks(of_fits).into_iter().map(judged).collect();
    let shown = &contenders[..contenders.len().min(MOST_MAPPED)];
    let draws = shown.iter().map(|contender| Ok(contender.posterior.predictions(1)?.into_iter().flatten().collect()));
    let draws: Vec<Vec<Prediction>> = draws.collect::<Result<_>>()?;
    let atlases: Vec<_> = shown.iter().map(|contender| Atlas::new(contender.model)).collect();
    let text =
        "One draw from each fitted model, on one colour scale with the data. A good model has their level and texture.";
    let mut blocks = vec![Block::Paragraph(text.into())];
    for atlas in atlases.iter().take(1) {
        for (index, observation) in atlas.model.dynamics.observations.iter().enumerate() {
            // The models may name and order the same observations differently.
            let counterpart = |(contender, draws): (&Contender, &'_ Vec<Prediction>)| {
                let observations = &contender.model.dynamics.observations;
                let same = observations.iter().position(|other| other.values == observation.values);
                Some(same.unwrap_or(index)).filter(|index| *index < draws.len())
            };
            let places: Vec<_> = shown.iter().zip(&draws).map(counterpart).collect();
            let replicates: Vec<_> =
                draws.iter().zip(&places).filter_map(|(draws, place)| draws.get((*place)?)).collect();
            let (name, scale) = (&observation.data, shared_scale(observation, &replicates));
            let (seen, label) = (atlas.observed(observation, &observation.values), atlas.label(name, name));
            let mut figures = vec![seen.map(&atlas.chart, scale, &label).draw(&format!("Data: {name}"))];
            for (rank, place) in places.iter().enumerate().filter_map(|(rank, place)| Some((rank, (*place)?))) {
                let (contender, title) = (&shown[rank], format!("Predictive draw: {}", shown[rank].name));
                figures.push(atlases[rank].prediction_map(
                    &contender.model.dynamics.observations[place],
                    &draws[rank][place],
                    scale,
                    &title,
                ));
            }
            blocks.push(Block::Figures(figures));
        }
    }
    let equations = contenders.iter().map(|contender| Block::Folded {
        summary: contender.name.into(),
        blocks: vec![Block::Listing(contender.model.dynamics.equations().join("\n"))],
    });
    Ok(Page {
        title: "Comparison of models".into(),
        subtitle: contenders.iter().map(|contender| contender.name).collect::<Vec<_>>().join(", "),
        sections: vec![
            Section::new("Ranking", ranking),
            Section::new("Predictive draws", blocks),
            Section::new("Equations", equations.collect()),
        ],
    })
}
