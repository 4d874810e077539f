//! Tests of the `oumodel` command. They are one binary, so that they link once.

mod support;

mod commands;
mod conformance;
mod formats;
mod simulate;
mod slips;
