//! Opens arbitrary bytes as an index, and uses whatever opens. Run it with `make fuzz`.
#![no_main]

#[path = "../../tests/damage/mod.rs"]
mod damage;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut file = bytes.to_vec();
    damage::reseal(&mut file);
    damage::exercise(&file);
});
