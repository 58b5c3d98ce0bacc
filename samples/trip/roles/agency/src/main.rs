//! Starts the role. `.routes(…)` and `.layer(…)` before `.run()` add your own.

#[global_allocator]
static ALLOCATOR: service::runtime::Allocator = service::runtime::Allocator;

fn main() -> std::process::ExitCode {
    let logic = agency_role::Logic::default();
    service::service(logic).run()
}
