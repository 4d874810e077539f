//! Inference on densities whose answers are known.

mod scratch;
