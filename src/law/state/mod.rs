//! The laws of the state that several routes share.

mod long_window;
mod mean;
mod timing;
mod transient;

pub(super) use long_window::LongWindow;
pub(super) use mean::Mean;
pub(super) use timing::{Timing, typical_products};
