//! Any series of requests to a channel and its sessions gets only the documented answers.

#![no_main]

#[path = "../../tests/http/fuzzing.rs"]
mod fuzzing;
#[allow(dead_code, reason = "only the seller is fuzzed")]
#[path = "../../tests/http/market.rs"]
mod market;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    fuzzing::outsiders(data);
});
