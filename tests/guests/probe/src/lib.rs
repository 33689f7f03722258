//! Documents and pages that tell a test what ran, and wait for its word, through a folder at `/probe`.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::time::Duration;

use rayorch_sdk::{Blob, Failure, Result, Value, log, stage};
use serde::{Deserialize, Serialize};

#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default)]
struct Document {
    id: String,
    pages: u32,
    /// The page that fails, and how: `record`, `group` or `panic`.
    bad_page: Option<u32>,
    fault: String,
    /// The page that waits until `/probe/go` exists, unless `PROBE_UNHELD` is set.
    held_page: Option<u32>,
    page_ms: u64,
    /// Each page's text is padded to this size.
    page_bytes: usize,
}

#[derive(Deserialize, Serialize)]
struct Page {
    document: Document,
    number: u32,
}

#[stage]
fn split(document: Document) -> Vec<Page> {
    (0..document.pages).map(|number| Page { document: document.clone(), number }).collect()
}

/// Reads a document from a file that holds `ID PAGES`.
#[stage]
fn open(file: Blob) -> Result<Document> {
    let text = String::from_utf8(file.read_all())?;
    let (id, pages) = text.trim().split_once(' ').ok_or("this is not a document")?;
    Ok(Document { id: id.to_owned(), pages: pages.parse()?, page_ms: 1, ..Document::default() })
}

#[derive(Deserialize)]
struct Style {
    #[serde(default)]
    prefix: String,
}

/// Adds a line to `/probe/entered` for each batch. No page fails once `/probe/mended` exists.
#[stage(batch)]
fn read(#[config] style: &Style, page: Vec<Page>) -> Vec<Result<Blob>> {
    let name = |page: &Page| format!("{}:{}", page.document.id, page.number);
    let line = page.iter().map(name).collect::<Vec<_>>().join(" ") + "\n";
    if let Ok(mut entered) = OpenOptions::new().create(true).append(true).open("/probe/entered") {
        entered.write_all(line.as_bytes()).expect("the probe folder is writable");
    }
    let exists = |path| fs::metadata(path).is_ok();
    let read = |page: &Page| {
        let Page { document, number } = page;
        if document.held_page == Some(*number) && std::env::var_os("PROBE_UNHELD").is_none() {
            log::info!("holding {}", name(page));
            while !exists("/probe/go") {
                std::thread::sleep(Duration::from_millis(5));
            }
        }
        if document.page_ms > 0 {
            std::thread::sleep(Duration::from_millis(document.page_ms));
        }
        match document.fault.as_str() {
            _ if document.bad_page != Some(*number) || exists("/probe/mended") => {}
            "group" => return Err(Failure::group("a bad document")),
            "panic" => panic!("a bad bug"),
            _ => return Err(Failure::record("a bad page")),
        }
        let mut text = format!("{}{}", style.prefix, name(page)).into_bytes();
        text.resize(text.len().max(document.page_bytes), b' ');
        Ok(Blob::write(&text))
    };
    page.iter().map(read).collect()
}

/// Writes each page anew, so that blobs pass from Call to Call.
#[stage]
fn copy(page: Blob) -> Blob {
    Blob::write(&page.read_all())
}

#[stage]
fn join(pages: Vec<Blob>) -> String {
    let text = |page: &Blob| String::from_utf8_lossy(&page.read_all()).trim_end().to_owned();
    pages.iter().map(text).collect::<Vec<_>>().join(" ")
}

#[stage]
fn same(value: Value) -> Value {
    value
}

rayorch_sdk::export!(split, open, read, copy, join, same);
