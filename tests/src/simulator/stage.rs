//! The simulated stage. It computes the same hashes as the conformance guest, and can also trap or
//! kill its worker.

use serde_json::{Value, json};

use crate::program::StageConfig;

/// What the stage does with a Grain. It depends only on the config and inputs, so a retry does the
/// same.
#[derive(Debug, PartialEq)]
pub enum Behaviour {
    Values(Vec<Value>),
    RecordFailure,
    GroupFailure,
    /// Fails the attempt of any batch that holds it.
    Trap,
    /// Takes its worker down.
    Kill,
}

/// Decides a Grain's behaviour from a hash of its inputs. About one Grain in `hazards` traps, and
/// as many kill their worker; none do if it is zero.
pub fn behave(config: &StageConfig, arguments: Vec<Value>, hazards: u32) -> Behaviour {
    let arguments = Value::Array(arguments).to_string();
    let hash = |tag: &str| {
        let text = format!("{}:{tag}:{arguments}", config.salt);
        text.bytes()
            .fold(2_166_136_261_u32, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(16_777_619))
            >> 8
    };
    let hits = |tag, one_in: u32| one_in > 0 && hash(tag) % one_in == 0;
    let output = |(j, emit): (usize, &String)| {
        let scalar = |tag: String| match emit.starts_with("int") {
            true => json!(hash(&tag) % 100_000),
            false => json!(hash(&tag) % 4 != 0),
        };
        match emit.ends_with('s') {
            true => (0..hash("n") % config.k).map(|i| scalar(format!("{j}.{i}"))).collect(),
            false => scalar(j.to_string()),
        }
    };
    match () {
        () if hits("g", config.group) => Behaviour::GroupFailure,
        () if hits("r", config.record) => Behaviour::RecordFailure,
        () if hits("trap", hazards) => Behaviour::Trap,
        () if hits("kill", hazards) => Behaviour::Kill,
        () => Behaviour::Values(config.emit.iter().enumerate().map(output).collect()),
    }
}
