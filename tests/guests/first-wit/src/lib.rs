//! A plugin built against version 0.1.0 of the interface, which is frozen in `wit/` beside it.
//!
//! It stands for every plugin that users have built already, so it uses no SDK, and neither it nor
//! its WIT may change. It calls each function of `rayorch:stage`, and imports wasi-nn.
#![cfg(target_arch = "wasm32")]
#![allow(clippy::undocumented_unsafe_blocks)]

wit_bindgen::generate!({ world: "inference-plugin", generate_all });

use exports::rayorch::stage::stage::{Grain, Guest, Outcome, Port, Shape, Signature};
use rayorch::stage::{blobs, log, models};

/// The CBOR head of tag 29282.
const BLOB_TAG: [u8; 3] = [0xd9, 0x72, 0x62];

struct Reverse;

impl Guest for Reverse {
    fn stages() -> Vec<String> {
        vec!["reverse".to_owned()]
    }

    fn init(_name: String, _config: Vec<u8>) -> Result<Signature, String> {
        let port = |name: &str| Port { name: name.to_owned(), shape: Shape::Any, optional: false };
        Ok(Signature { inputs: vec![port("file")], outputs: vec![port("reversed")] })
    }

    fn run(batch: Vec<Grain>) -> Result<Vec<Outcome>, String> {
        batch.iter().map(|grain| reverse(grain[0].as_deref().ok_or("no input")?)).collect()
    }
}

fn reverse(value: &[u8]) -> Result<Outcome, String> {
    let id = match value.strip_prefix(&BLOB_TAG).ok_or("expected a blob")? {
        [small] => u64::from(*small),
        wide => wide[1..].iter().fold(0, |id, &byte| id << 8 | u64::from(byte)),
    };
    let mut bytes = blobs::read(id, 0, blobs::size(id) as u32);
    match &bytes[..] {
        b"" => return Ok(Outcome::RecordFailure("the file is empty".to_owned())),
        b"group" => return Ok(Outcome::GroupFailure("the group is bad".to_owned())),
        b"model" => return Ok(Outcome::RecordFailure(describe("orientation")?)),
        _ => {}
    }
    log::write(log::Level::Warn, "reversing a file");
    bytes.reverse();
    let id = blobs::write(&bytes).to_be_bytes();
    Ok(Outcome::Values(vec![[&BLOB_TAG[..], &[0x1b], &id].concat()]))
}

fn describe(model: &str) -> Result<String, String> {
    let graph = wasi::nn::graph::load_by_name(model).map_err(|error| error.data())?;
    graph.init_execution_context().map_err(|error| error.data())?;
    let (labels, asset) = (models::metadata(model, "character"), models::asset(model, "none.txt"));
    Ok(format!("labels: {}, asset: {}", labels.is_some(), asset.is_some()))
}

export!(Reverse);
