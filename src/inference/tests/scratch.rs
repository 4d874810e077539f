use crate::diagnostic::Rejection;
use crate::inference::*;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
struct Counted<'a>(&'a dyn Density, AtomicUsize, AtomicUsize, f64);
struct Ev<'a>(&'a Counted<'a>, Box<dyn Evaluator + 'a>, Vec<f64>);
impl Density for Counted<'_> {
    fn coordinates(&self) -> &[Coordinate] {
        self.0.coordinates()
    }
    fn log_prior(&self, p: usize, v: f64) -> f64 {
        self.0.log_prior(p, v)
    }
    fn prior_quantile(&self, p: usize, v: f64) -> f64 {
        self.0.prior_quantile(p, v)
    }
    fn evaluator(&self) -> Box<dyn Evaluator + '_> {
        Box::new(Ev(self, self.0.evaluator(), vec![]))
    }
    fn cost(&self) -> f64 {
        self.3
    }
}
impl Evaluator for Ev<'_> {
    fn log_likelihood(&mut self, p: &[f64]) -> Result<f64, Rejection> {
        let key: Vec<f64> = p.iter().zip(self.0.coordinates()).filter(|x| x.1.costly).map(|x| *x.0).collect();
        if key != self.2 {
            self.0.1.fetch_add(1, Relaxed);
            self.2 = key;
        }
        self.0.2.fetch_add(1, Relaxed);
        self.1.log_likelihood(p)
    }
}
#[test]
#[ignore]
fn scratch() {
    let var = |n: &str| std::env::var(n).ok();
    for path in var("M").unwrap().split(' ') {
        let model = crate::model::Model::load(std::path::Path::new(path), &Default::default()).unwrap();
        let l = crate::law::Likelihood::plan(model.dynamics.clone()).unwrap();
        let t = crate::analysis::Target::new(&model, &l);
        let c = Counted(&t, 0.into(), 0.into(), var("COST").map_or(t.cost(), |c| c.parse().unwrap()));
        let space = Space::new(&c);
        let n = || (c.1.swap(0, Relaxed), c.2.swap(0, Relaxed));
        println!(
            "== {path} cost {:.2e} starts {} {:?}",
            t.cost(),
            affordable_starts(&space),
            t.coordinates().iter().map(|c| (&c.name, c.costly)).collect::<Vec<_>>()
        );
        for seed in 0..var("SEEDS").map_or(1, |s| s.parse().unwrap()) {
            let modes =
                find_modes(&space, var("STARTS").map_or(affordable_starts(&space), |s| s.parse().unwrap()), seed)
                    .unwrap();
            println!("search {:?}", n());
            for m in &modes {
                println!(
                    "  {:.3?} lp {:.2} mass {:.2} {} sd {:.3?}",
                    m.point,
                    m.log_posterior,
                    m.log_mass,
                    m.converged,
                    m.sds()
                );
            }
            if var("MAP").is_some() {
                println!("{:.4?} {:?}", maximise(&space, &modes).unwrap(), n());
            }
            if var("RUN").is_some() {
                let mut s = Sampler::new(
                    &space,
                    &modes,
                    Plan { kind: SamplerKind::Auto, chains: 4, draws: None, warmup: None, goal: None, seed },
                )
                .unwrap();
                s.finish(&space);
                println!(
                    "warm {} thin {} draws {} {:?} {:?} {:?}",
                    s.warmup_steps(),
                    s.steps_a_draw(),
                    s.draws().per_chain(),
                    s.tally(),
                    n(),
                    s.draws().dic(&space).ok()
                );
                for m in s.marginals() {
                    println!("   {:.4} {:.4} {:.0?} {:.0?} {:.4?}", m.mean, m.sd, m.ess_bulk, m.ess_tail, m.r_hat);
                }
            }
        }
    }
}
