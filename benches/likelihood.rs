//! Prints the median seconds of one exact evaluation on one thread, and of one with its gradient:
//! `cargo bench --bench likelihood -- MODEL a=1,b=2`

use std::error::Error;
use std::hint::black_box;
use std::time::Instant;

const REPEATS: usize = 201;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let path = arguments.first().map_or("models/sulfate.ou", String::as_str);
    let values = arguments.get(1).map_or("gamma=300,alpha=10,eta=1,beta=4,sigma2=1000", String::as_str);
    let mut point: Vec<(&str, f64)> = Vec::new();
    for assignment in values.split(',') {
        let (name, value) = assignment.split_once('=').ok_or("write the point as a=1,b=2")?;
        point.push((name, value.parse()?));
    }
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global()?;
    let model = oumodel::Model::compile(path)?;
    let (mut values, mut gradients) = (Vec::new(), Vec::new());
    for _ in 0..REPEATS {
        nudge(&mut point);
        values.push(seconds(|| model.log_likelihood(black_box(&point)))?);
        nudge(&mut point);
        gradients.push(seconds(|| model.gradient(black_box(&point)))?);
    }
    for mut seconds in [values, gradients] {
        seconds.sort_by(f64::total_cmp);
        println!("{}", seconds[REPEATS / 2]);
    }
    Ok(())
}

/// At an unchanged point the factors of the last evaluation would be used again.
fn nudge(point: &mut [(&str, f64)]) {
    point.iter_mut().for_each(|(_, value)| *value *= 1.0 + 1e-9);
}

fn seconds<T>(work: impl FnOnce() -> oumodel::Result<T>) -> oumodel::Result<f64> {
    let start = Instant::now();
    black_box(work()?);
    Ok(start.elapsed().as_secs_f64())
}
