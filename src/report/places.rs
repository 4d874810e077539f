//! The section of a report on where each `point` with an unknown place may be.

use std::sync::Arc;

use super::atlas::Atlas;
use super::figure::{Figure, Map, Spot, pair};
use super::page::{Block, Section};
use crate::analysis::quantiles;
use crate::domain::{Crs, rounded};
use crate::inference::Draws;
use crate::model::{Expression, Placement};

const MOST_MAPPED: usize = 6;

impl Atlas<'_> {
    pub fn place_section(&self, draws: &Draws) -> Section {
        let mut placements: Vec<Arc<Placement>> = Vec::new();
        let dynamics = &self.model.dynamics;
        let of_fields = dynamics.latents.iter().flat_map(|field| field.expressions());
        for coefficient in dynamics.terms().flat_map(|(_, term)| term.kind.coefficients()).chain(of_fields) {
            coefficient.any_operand(&mut |operand| {
                if let Expression::Point(own) = operand
                    && operand.has_parameters()
                    && !placements.contains(own)
                {
                    placements.push(own.clone());
                }
                false
            });
        }
        placements.sort_by_key(|own| own.place.iter().flat_map(Expression::parameters).min());
        let figures =
            Vec::from_iter(placements.iter().take(MOST_MAPPED).flat_map(|own| self.place_figures(own, draws)));
        let rest = (placements.len() > MOST_MAPPED)
            .then(|| Block::Paragraph(format!("These are the first {MOST_MAPPED} of {} places.", placements.len())));
        Section::new(
            "Unknown places",
            (!figures.is_empty()).then_some(Block::Figures(figures)).into_iter().chain(rest).collect(),
        )
    }

    fn place_figures(&self, placement: &Placement, draws: &Draws) -> Vec<Figure> {
        let (domain, names) = (&self.model.inputs.domain, &self.model.dynamics.parameter_names);
        let places = Vec::from_iter(draws.points().map(|point| placement.place_at(&point)));
        let parameters = placement.place.iter().flat_map(Expression::parameters).map(|index| names[index].as_str());
        let title = format!("The point at {}", Vec::from_iter(parameters).join(", "));
        let axes = if placement.in_degrees || domain.crs.is_lon_lat() { ["longitude", "latitude"] } else { ["x", "y"] };
        let coordinates = [0, 1].map(|axis| Vec::from_iter(places.iter().map(|place| place[axis])));
        let unknown = Vec::from_iter((0..2).filter(|&axis| placement.place[axis].has_parameters()));
        if let [place] = places[..] {
            let on_domain = if placement.in_degrees { Crs::LonLat.convert(place, &domain.crs) } else { Some(place) };
            let spot =
                Vec::from_iter(on_domain.map(|at| Spot { at: domain.unwrapped(at), value: 1.0, label: String::new() }));
            let map = Map { sources: &spot, source_label: "the estimate", ..Map::new(&self.chart, &[], "") };
            return vec![map.draw(&title).caption("Its likeliest place. A fit by MCMC also shows how sure that is.")];
        }
        let mut shares = vec![0.0; domain.cell_count()];
        for densities in places.iter().filter_map(|&place| placement.densities(place)) {
            let share = |&(cell, density): &(usize, f64)| density * domain.volumes[cell];
            let nearest = densities.max_by(|one, other| share(one).total_cmp(&share(other)));
            nearest.into_iter().for_each(|(cell, _)| shares[cell] += 1.0 / places.len() as f64);
        }
        let intervals = unknown.iter().map(|&axis| {
            let [low, high] = quantiles(coordinates[axis].clone(), [0.025, 0.975]);
            let digits = (2.0 + (low.abs().max(high.abs()) / (high - low)).log10()).clamp(3.0, 12.0).ceil() as usize;
            format!("{} between {} and {}", axes[axis], rounded(low, digits), rounded(high, digits))
        });
        let caption = format!(
            "The probability of each cell. With 95% each, it has {}.",
            Vec::from_iter(intervals).join(", and ")
        );
        let map = Map::new(&self.chart, &shares, "probability");
        let mut figures = vec![Map { scale: map.scale.holding(&shares), ..map }.draw(&title).caption(caption)];
        if unknown.len() == 2 {
            let mut close = pair(axes, [&coordinates[0], &coordinates[1]]).caption("Each dot is a draw of its place.");
            close.title = format!("{title}, from close by");
            figures.push(close);
        }
        figures
    }
}
