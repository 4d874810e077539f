//! Conflict between the data and a prior so tight that the posterior stays inside it, and so shows none.

use crate::inference::{Mode, Space};

/// The gain in log density that a departure of three standard errors brings.
const TELLING_GAIN: f64 = 4.5;

const MOST_DOUBLINGS: i32 = 40;

/// Whether the data and the other priors would move a parameter far, were its own prior taken away.
///
/// It is moved from the mode in doubling steps, and the others follow as they do on average.
pub(super) fn data_pull_away(space: &Space, mode: &Mode, owner: usize) -> bool {
    let (sd, start) = (mode.sds()[owner], mode.point[owner]);
    let own_step = sd * space.transforms[owner].slope(mode.place[owner]);
    let coordinate = &space.density.coordinates()[owner];
    let height = |steps: f64| {
        let follow = |(place, covariance): (&f64, &f64)| place + steps * covariance / sd;
        let mut point = space.point(&mode.place.iter().zip(&mode.covariance[owner]).map(follow).collect::<Vec<_>>());
        point[owner] = start + steps * own_step;
        // Other bounds may be guesses, but zero is usually a fact.
        if point[owner] * start <= 0.0 && [coordinate.lower, coordinate.upper].contains(&0.0) {
            return None;
        }
        let others = point.iter().enumerate().filter(|&(index, _)| index != owner);
        let priors: f64 = others.map(|(index, &value)| space.density.log_prior(index, value)).sum();
        Some(priors + space.with_evaluator(|evaluator| evaluator.log_likelihood(&point)).ok()?)
    };
    let Some(here) = height(0.0) else { return false };
    let gains_towards = |side: f64| {
        let gains = (0..MOST_DOUBLINGS).map_while(|doublings| Some(height(side * 2_f64.powi(doublings))? - here));
        gains.take_while(|&gain| gain > -1.0).any(|gain| gain > TELLING_GAIN)
    };
    gains_towards(1.0) || gains_towards(-1.0)
}
