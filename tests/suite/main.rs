//! Tests of the `oumodel` command. They are one binary, so that they link once.

mod support;

mod commands;
mod conformance;
mod examples;
mod fast;
mod formats;
mod hierarchy;
mod many;
mod outlook;
mod prediction;
mod runs;
mod search;
mod simulate;
mod slips;
mod sulfate;
mod trust;
mod unknowns;
mod windy;
