//! Starts the role. `.routes(…)` and `.layer(…)` before `.run()` add your own.

fn main() -> std::process::ExitCode {
    let logic = library_role::Logic::default();
    service::service(logic).run()
}
