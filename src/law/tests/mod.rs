//! The laws against a dense reference, against their limits, and against physics.

mod build;
mod edges;
mod limits;
mod physics;
mod properties;
mod random;
mod reference;
