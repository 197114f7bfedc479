//! Envelopes, params, refusals and the limits on them.

mod clearnode;
mod embedding;
mod input;
mod json_rpc;
mod refusal_causes;
mod sizes_and_rates;
