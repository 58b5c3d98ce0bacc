//! The `chorgen` binary.

fn main() -> std::process::ExitCode {
    chorgen::cli::main()
}
