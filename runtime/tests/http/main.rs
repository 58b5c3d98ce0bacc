//! The HTTP side of the runtime, over real sockets. The services are written by hand as the compiler would write them.

mod calls;
mod entries;
mod fuzzing;
mod inputs;
mod market;
mod observation;
mod outsiders;
mod security;
mod shop;
#[cfg(feature = "store")]
mod store;
mod support;
#[cfg(feature = "tls")]
mod tls;

#[test]
fn seeded_requests_never_harm_the_outsiders_routes() {
    let mut random = fastrand::Rng::with_seed(7);
    let accepted: usize =
        (0..60).map(|_| fuzzing::outsiders(&std::iter::repeat_with(|| random.u8(..)).take(600).collect::<Vec<_>>())).sum();
    assert!(accepted > 60, "only {accepted} messages were accepted, so the sessions hardly moved");
}
