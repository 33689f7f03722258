//! Renders every page of the PDFs named on the command line as `std:pdf#render` does, but natively.
//! Prints the number of pages.

use std::error::Error;
use std::hint::black_box;
use std::{env, fs};

use rayorch_pdf::{Access, Document, Resolution};

fn main() -> Result<(), Box<dyn Error>> {
    let access = Access { salvage: true, ..Access::default() };
    let mut pages = 0;
    for path in env::args_os().skip(1) {
        let mut document = Document::open(fs::read(path)?, &access)?;
        for number in 1..=document.page_count() as u32 {
            black_box(document.render(number, None, Resolution::default())?);
            pages += 1;
        }
    }
    println!("{pages}");
    Ok(())
}
