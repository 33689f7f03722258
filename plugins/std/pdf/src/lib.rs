//! `std:pdf`: splits a PDF into pages, reads their text layer and renders them.

mod open;
mod read;
mod render;
mod split;

rayorch_sdk::export!(split::Split, read::Read, render::Render, render::Figures);
