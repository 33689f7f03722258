//! The benchmarks' business logic, the same as the peers' in benches/peers.py: a parent becomes
//! pages, each page passes through `page`, and `assemble` checks that they came back in order.

use std::time::Duration;

use rayorch_sdk::{Blob, Failure, Result, Value, bail, stage};
use serde::{Deserialize, Serialize};

/// A page starts with its parent's id, its ordinal and whether it is bad.
const HEADER_BYTES: usize = 13;

#[derive(Deserialize)]
struct Parent {
    id: u64,
    children: u32,
    #[serde(default)]
    poisoned: bool,
    #[serde(default)]
    bad_page: u32,
}

#[derive(Deserialize)]
struct SplitConfig {
    page_bytes: usize,
    /// Pages are blobs, and not inline bytes.
    #[serde(default)]
    blobs: bool,
    #[serde(default)]
    poison: bool,
}

fn header(parent: u64, ordinal: u32, bad: bool) -> [u8; HEADER_BYTES] {
    let mut header = [u8::from(bad); HEADER_BYTES];
    header[..8].copy_from_slice(&parent.to_le_bytes());
    header[8..12].copy_from_slice(&ordinal.to_le_bytes());
    header
}

#[stage]
fn split(#[config] config: &SplitConfig, parent: Parent) -> Vec<Value> {
    let mut bytes = vec![b'x'; config.page_bytes.max(HEADER_BYTES)];
    let page = |ordinal| {
        let bad = config.poison && parent.poisoned && ordinal == parent.bad_page;
        bytes[..HEADER_BYTES].copy_from_slice(&header(parent.id, ordinal, bad));
        if config.blobs { Value::Blob(Blob::write(&bytes)) } else { Value::Bytes(bytes.clone()) }
    };
    (0..parent.children).map(page).collect()
}

#[derive(Deserialize)]
struct PageConfig {
    /// Sleeps that stand in for a model: for each good page, and for each batch.
    #[serde(default)]
    page_ms: f64,
    #[serde(default)]
    batch_ms: f64,
}

#[stage(batch)]
fn page(#[config] config: &PageConfig, page: Vec<Value>) -> Vec<Result<Value>> {
    let process = |page| match page {
        Value::Blob(blob) => Ok(Value::Blob(Blob::write(&blob.read_all()))),
        Value::Bytes(bytes) if bytes.get(HEADER_BYTES - 1) == Some(&0) => Ok(Value::Bytes(bytes)),
        _ => Err(Failure::group("poisoned")),
    };
    let pages: Vec<_> = page.into_iter().map(process).collect();
    let sleep_ms = config.batch_ms + config.page_ms * pages.iter().flatten().count() as f64;
    if sleep_ms > 0.0 {
        std::thread::sleep(Duration::from_secs_f64(sleep_ms / 1000.0));
    }
    pages
}

#[derive(Serialize)]
struct Document {
    id: u64,
    pages: usize,
    bytes: u64,
}

#[stage]
fn assemble(parent: Parent, pages: Vec<Value>) -> Result<Document> {
    let mut bytes = 0;
    for (ordinal, page) in (0..).zip(&pages) {
        let wanted = header(parent.id, ordinal, false);
        bytes += match page {
            Value::Blob(blob) if blob.read(0, HEADER_BYTES) == wanted => blob.size(),
            Value::Bytes(page) if page.starts_with(&wanted) => page.len() as u64,
            _ => bail!("page {ordinal} is out of place"),
        };
    }
    Ok(Document { id: parent.id, pages: pages.len(), bytes })
}

rayorch_sdk::export!(split, page, assemble);
