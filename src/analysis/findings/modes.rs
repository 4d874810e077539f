//! Further modes of the posterior.

use crate::analysis::fit::ModeSummary;
use crate::diagnostic::{Diagnostic, in_words};
use crate::domain::rounded;
use crate::inference::Mode;

/// Modes with less mass than the best by more than this, in logarithms, are not worth a mention.
const NOTABLE_DEFICIT: f64 = 25.0;

/// A further mode draws a warning if it has one of these shares of the mass, and lies so many standard deviations
/// away. A nearer one is a shoulder of the main mode, as upwinding makes where a wind changes direction.
const TELLING: [(f64, f64); 2] = [(BLENDING_SHARE, 5.0), (1e-4, 10.0)];

/// From this share of the mass, a second mode shows in the means.
pub(super) const BLENDING_SHARE: f64 = 0.01;

/// The modes that are worth a mention, and a remark if there are several. `modes` has the most massive first.
pub(super) fn examine(names: &[String], modes: &[Mode]) -> (Vec<ModeSummary>, Option<Diagnostic>) {
    let others = modes.iter().skip(1).take_while(|mode| mode.log_mass > modes[0].log_mass - NOTABLE_DEFICIT);
    let modes = &modes[..modes.len().min(1 + others.count())];
    let describe = |(mode, share): (&Mode, f64)| ModeSummary {
        point: mode.point.clone(),
        log_posterior: mode.log_posterior,
        share,
    };
    let summaries: Vec<_> = modes.iter().zip(Mode::shares(modes)).map(describe).collect();
    let remark = further_modes(names, modes, &summaries);
    (summaries, remark)
}

fn further_modes(names: &[String], modes: &[Mode], summaries: &[ModeSummary]) -> Option<Diagnostic> {
    const MOST_DESCRIBED: usize = 4;
    const MOST_NAMED: usize = 6;
    let [best, others @ ..] = modes else { return None };
    others.first()?;
    let sds = best.laplace.sds();
    let apart = |index: usize| {
        others
            .iter()
            .map(|other| (other.laplace.centre[index] - best.laplace.centre[index]).abs() / sds[index])
            .fold(0.0, f64::max)
    };
    let least = (0..names.len()).map(apart).fold(0.0, f64::max).min(2.0);
    let describe = |mode: &ModeSummary| {
        let telling = (0..names.len()).filter(|&index| apart(index) >= least).take(MOST_NAMED);
        let place: Vec<_> =
            telling.map(|index| format!("`{}` = {}", names[index], rounded(mode.point[index], 3))).collect();
        let share =
            if mode.share < 0.001 { "under 0.1".to_owned() } else { format!("about {:.1}", 100.0 * mode.share) };
        format!("one at {} ({share}% of the mass)", place.join(", "))
    };
    let described = in_words(summaries.iter().map(describe), MOST_DESCRIBED);
    let hint = if summaries[1].share > BLENDING_SHARE {
        "means and DIC blend them and may describe neither: look at the pair plots, and rule one out by a prior if you can"
    } else {
        "the results rest on the first, but another prior could change which one wins: fit again with wider ones to see"
    };
    let is_telling = |(other, summary): (&Mode, &ModeSummary)| {
        let distance = best.squared_distance(other).min(other.squared_distance(best)).sqrt();
        TELLING.iter().any(|&(share, apart)| summary.share > share && distance > apart)
    };
    let remark =
        if others.iter().zip(&summaries[1..]).any(is_telling) { Diagnostic::warning } else { Diagnostic::note };
    Some(remark(format!("the posterior has {} modes: {described}", modes.len())).hint(hint))
}
