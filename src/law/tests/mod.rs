//! The laws against a dense reference, against their limits, and against physics.

mod build;
mod edges;
mod limits;
mod matrix_free;
mod physics;
mod properties;
mod random;
mod reference;
