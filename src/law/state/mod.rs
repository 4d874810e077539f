//! The laws of the state that several routes share.

mod long_window;
mod mean;
mod pushes;
mod timing;
mod transient;

pub(super) use long_window::LongWindow;
pub(super) use mean::{Fluctuations, Mean, State};
pub(super) use pushes::{draw_noise, pull_back_noise, times_noise};
pub(super) use timing::{Timing, typical_products};
