//! Detects damage that hayro does not report: a truncated file, missing pages and broken streams.

use flate2::{Decompress, FlushDecompress, Status};
use hayro::hayro_syntax::object::{Dict, Object, Stream};
use hayro::hayro_syntax::page::Page;
use hayro::hayro_syntax::{Filter, Pdf};
use memchr::memmem;

use crate::Error;

/// Readers accept other bytes before the header, up to about here.
const HEADER_WINDOW_BYTES: usize = 4096;

pub fn check_file(bytes: &[u8]) -> Result<(), Error> {
    if bytes.is_empty() {
        return Err(Error::Empty);
    }
    if memmem::find(&bytes[..bytes.len().min(HEADER_WINDOW_BYTES)], b"%PDF-").is_none() {
        return Err(Error::NotPdf);
    }
    // Linearised and updated files have several `%%EOF` markers, so finding one is not enough. An
    // object after the last marker means that the file was cut short.
    let end = memmem::rfind(bytes, b"%%EOF").ok_or(Error::Truncated)?;
    match memmem::find(&bytes[end..], b" 0 obj") {
        Some(_) => Err(Error::Truncated),
        None => Ok(()),
    }
}

pub fn check_page_tree(pdf: &Pdf) -> Result<(), Error> {
    let catalog = pdf.xref().get::<Dict>(pdf.xref().root_id());
    let declared = catalog.and_then(|root| root.get::<Dict>(b"Pages")?.get::<usize>(b"Count"));
    match (declared, pdf.pages().len()) {
        (Some(declared), found) if found < declared => Err(Error::MissingPages { declared, found }),
        (None, 0) => Err(Error::Corrupt),
        (_, 0) => Err(Error::NoPages),
        _ => Ok(()),
    }
}

/// Whether all of the page's drawing instructions are there.
pub fn has_whole_content(page: &Page) -> bool {
    match page.raw().get::<Object>(b"Contents") {
        Some(Object::Stream(stream)) => is_whole(&stream),
        Some(Object::Array(parts)) => {
            parts.iter::<Stream>().filter(is_whole).count() == parts.raw_iter().count()
        }
        _ => page.raw().get_ref(b"Contents").is_none(),
    }
}

/// Whether every image and form that the page names is there.
pub fn has_whole_objects(page: &Page) -> bool {
    let objects = &page.resources().x_objects;
    objects.keys().all(|name| objects.get::<Stream>(&*name).is_some_and(|it| is_whole(&it)))
}

fn is_whole(stream: &Stream) -> bool {
    match stream.filters().as_slice() {
        [] => true,
        [Filter::FlateDecode, ..] => {
            let data = stream.raw_data();
            data.trim_ascii().is_empty() || inflates(&data)
        }
        _ => stream.dict().contains_key(b"Width") || stream.decoded_data().is_ok(),
    }
}

fn inflates(data: &[u8]) -> bool {
    let data = data.trim_ascii_start();
    match inflate(data, true) {
        Some(true) => true,
        // Some writers leave out the checksum, or flush the stream and never finish it.
        Some(false) => {
            data.trim_ascii_end().ends_with(&[0, 0, 0xff, 0xff])
                || data.get(2..).and_then(|body| inflate(body, false)) == Some(true)
        }
        None => inflate(data, false) == Some(true),
    }
}

/// Whether the stream reaches its end, or `None` if it is invalid.
fn inflate(mut data: &[u8], zlib_header: bool) -> Option<bool> {
    let mut inflater = Decompress::new(zlib_header);
    let mut discarded = vec![0; 1 << 16];
    loop {
        let (read, written) = (inflater.total_in(), inflater.total_out());
        if inflater.decompress(data, &mut discarded, FlushDecompress::None).ok()?
            == Status::StreamEnd
        {
            return Some(true);
        }
        if (read, written) == (inflater.total_in(), inflater.total_out()) {
            return Some(false);
        }
        data = &data[(inflater.total_in() - read) as usize..];
    }
}
