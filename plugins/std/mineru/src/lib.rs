//! `std:mineru`: everything around the model in MinerU2.5's way of reading a page.
//!
//! The model is asked twice, by an `ask` stage. First it sees the whole page, shrunk, and lists the
//! page's blocks: `survey` makes that request, and `regions` reads the reply (`layout`). Then it
//! reads each block at full resolution: `regions` makes those requests (`request`), and `compose`
//! puts the replies into the blocks and tidies them (`finish`). `assemble` writes Markdown.
//!
//! The model was trained with its publisher's client, `mineru-vl-utils`, so the requests and the
//! blocks are the same as that client's. `tests` compares them with recorded ones.

/// A regular expression that is compiled once.
macro_rules! regex {
    ($pattern:expr) => {{
        static REGEX: std::sync::LazyLock<regex_lite::Regex> =
            std::sync::LazyLock::new(|| regex_lite::Regex::new($pattern).expect("it is valid"));
        &*REGEX
    }};
}

mod block;
mod delimiters;
mod finish;
mod formula;
mod inset;
mod label;
mod layout;
mod markdown;
mod otsl;
mod request;
mod resize;
#[cfg(test)]
mod tests;
mod text;

use rayorch_page::Image;
use rayorch_raster::Raster;
use rayorch_sdk::{Blob, Context, Result, Value, bail, log, stage};

use crate::block::{Page, Plan};
use crate::request::Request;

#[stage]
fn survey(image: Image) -> Result<Request> {
    Ok(request::for_layout(&Raster::read(&image)?, image.scale))
}

/// Gives a request for each block that has something to read, and each figure as a PNG file.
#[stage(outputs(plan, requests, figures))]
fn regions(image: Image, layout: Value) -> Result<(Plan, Vec<Request>, Vec<Blob>)> {
    let layout = layout.as_str().context("the page's layout is not text")?;
    let (mut plan, requests, figures) =
        request::for_blocks(&Raster::read(&image)?, image.scale, layout::parse(layout));
    plan.is_unreadable = plan.blocks.is_empty() && !layout.trim().is_empty();
    let files = figures.iter().map(|figure| Ok(Blob::write(&figure.png()?)));
    Ok((plan, requests, files.collect::<Result<_>>()?))
}

/// `page` is from `std:pdf#split`. Figures are linked into the folder `STEM.figures`.
#[stage]
fn compose(plan: Plan, replies: Vec<Option<String>>, page: Value, stem: &str) -> Result<Page> {
    let number = match page.get("number").unwrap_or(&page) {
        Value::Integer(number) => u32::try_from(*number).ok().filter(|&number| number > 0),
        _ => None,
    };
    let number = number.context("`page` must be a number counted from 1")?;
    if replies.len() != plan.asked.len() {
        bail!("there are {} replies to {} requests", replies.len(), plan.asked.len());
    }
    let flaw = if plan.is_unreadable {
        Some("got a layout with no blocks in MinerU's format")
    } else {
        replies.contains(&None).then_some("has blocks that got no whole reply from the model")
    };
    if let Some(flaw) = flaw {
        log::warn!("{stem}: page {number} {flaw}");
    }
    let folder = markdown::url_path(stem);
    let link = |figure| format!("{folder}.figures/{}-{figure}.png", number - 1);
    Ok(Page { number, blocks: finish::blocks(plan, replies, link), flaw: flaw.map(str::to_owned) })
}

#[stage]
fn assemble(#[config] config: &markdown::Config, pages: Vec<Page>) -> String {
    markdown::write(config, &pages)
}

rayorch_sdk::export!(survey, regions, compose, assemble);
