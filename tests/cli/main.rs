//! Tests that run the binary. They share one program, so it is linked once and the sample is processed once.

mod accuracy;
mod cache;
mod choosing;
mod commands;
mod common;
mod comparing;
mod control;
mod descent;
mod doubts;
mod downlink;
mod exchange;
mod flights;
mod foreign;
mod frames;
#[cfg(unix)]
mod guides;
mod inputs;
mod joining;
mod keeping;
mod passes;
mod refusals;
mod rest;
mod rigs;
mod rover;
mod starting;
mod truth;
mod video;
