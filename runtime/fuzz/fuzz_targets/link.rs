//! The link decoder takes any bytes, and reads the same records however they are cut into pieces.

#![no_main]

use chorgen_runtime::internal::decode_link;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&[step, apart], body)) = data.split_first_chunk() else { return };
    // Few mutants keep a header's lengths right, so the bytes are also tried behind a header that fits them.
    let apart = body.len().min(apart.into());
    let lengths = [body.len() - apart, apart].map(|length| (length as u32).to_le_bytes());
    let framed = [lengths.as_flattened(), &[0; 16], body].concat();
    for bytes in [body, &framed] {
        assert_eq!(decode_link(bytes, step.into()), decode_link(bytes, usize::MAX));
    }
});
