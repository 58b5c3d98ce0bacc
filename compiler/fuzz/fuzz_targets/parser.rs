//! Any text parses. Its errors can be shown, and without any the formatter loses nothing of it.
//!
//! The front end's modules are included by path, which spares instrumenting the rest of the compiler.

#![no_main]
#![allow(dead_code, reason = "later stages use the rest of these modules")]

#[path = "../../src/diagnostic/mod.rs"]
mod diagnostic;
#[path = "../../src/format/mod.rs"]
mod format;
#[path = "../../src/source.rs"]
mod source;
#[path = "../../src/syntax/mod.rs"]
mod syntax;

fn read(text: &str) {
    let mut sources = source::Sources::default();
    let (file, errors) = syntax::parse(sources.add("main.chor", text), text);
    for error in &errors {
        assert!(diagnostic::render::json(error, &sources).contains(error.code));
    }
    // Drawing is slow, and a shorter mutant makes each error the last.
    match errors.last() {
        Some(error) => assert!(diagnostic::render::human(error, &sources, false).contains(error.code)),
        None => assert!(format::source(&file, text).is_some(), "the formatter would lose something"),
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    syntax::limits::with_large_stack(|| read(&String::from_utf8_lossy(data))).expect("a thread starts");
});
