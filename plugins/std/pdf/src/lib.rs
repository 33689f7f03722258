//! `std:pdf`: splits a PDF into pages, reads their text layer and renders them.
//!
//! `split` returns only page numbers. `read`, `render` and `figures` each take the whole file as a
//! blob and one of those numbers, so pages run in parallel and no file is written for a page. Each
//! instance keeps its most recent documents open, so that it does not parse the file again for
//! every page. The parsing and drawing are in `rayorch-pdf`.

mod open;
mod read;
mod render;
mod split;

rayorch_sdk::export!(split::Split, read::Read, render::Render, render::Figures);
