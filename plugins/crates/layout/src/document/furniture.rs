//! Finds running headers, footers and page numbers.
//!
//! Only a short row at the very top or bottom of a page's text is ever taken. It goes if other
//! pages repeat it or if it holds the page's number. A page with no others to compare has only its
//! looks to go by: the row must be small, in the margin, and apart from the rest.

use std::collections::HashMap;

use rayorch_page::{Block, Kind, Page, Rect};

use super::Body;
use crate::text;

/// Shares of the page's height, from either edge: where furniture may be, and where little else is.
const ZONE: f32 = 0.17;
const MARGIN: f32 = 0.095;
/// How many rows deep furniture goes at each edge.
const MAX_ROWS: usize = 3;
/// From this many pages on, furniture that never repeats is not furniture.
const COMPARABLE_PAGES: usize = 4;

/// Blocks side by side near an edge.
struct Row {
    blocks: Vec<usize>,
    at_top: bool,
    /// From the edge to its far side, as a share of the page.
    depth: f32,
    /// The white between it and the rest of the page, in points.
    clearance: f32,
}

pub fn mark(pages: &mut [Page], body: Body) {
    let edges: Vec<[Vec<Row>; 2]> =
        pages.iter().map(|page| [true, false].map(|top| rows(page, top))).collect();
    let mut places: HashMap<(bool, String), Vec<f32>> = HashMap::new();
    for (page, edges) in pages.iter().zip(&edges) {
        for row in edges.iter().flatten() {
            for &at in &row.blocks {
                places.entry((row.at_top, pattern(&page.blocks[at]))).or_default().push(row.depth);
            }
        }
    }
    let count = pages.len();
    for (index, (page, edges)) in pages.iter_mut().zip(&edges).enumerate() {
        for rows in edges {
            let is_furniture = |(nth, row): (usize, &Row)| {
                let blocks = || row.blocks.iter().map(|&at| &page.blocks[at]);
                let repeats = |block: &Block| {
                    let level = places[&(row.at_top, pattern(block))]
                        .iter()
                        .filter(|it| (*it - row.depth).abs() < 0.015);
                    let prominent =
                        block.style.size > 1.15 * body.size || (row.depth > MARGIN && nth > 0);
                    let needed = if prominent { 3.max(count * 3 / 5) } else { count.clamp(2, 3) };
                    level.take(needed).count() == needed
                };
                let is_small = blocks().all(|it| {
                    it.style.size < if it.style.scanned { 1.4 } else { 1.15 } * body.size
                });
                let is_apart = row.clearance > 0.7 * body.size;
                let has_number = blocks().any(|it| is_page_number(&it.text));
                let numbered = has_number
                    && row.clearance > 0.25 * body.size
                    && (nth == 0 || row.depth < MARGIN);
                let by_looks =
                    (count < COMPARABLE_PAGES || index == 0 || has_number_at_end(page, row))
                        && is_apart
                        && !blocks().any(|it| is_content(it, row, body))
                        && (row.depth < MARGIN
                            || (nth == 0
                                && row.clearance > 1.2 * body.size
                                && has_number_at_end(page, row)));
                (blocks().all(repeats) && row.clearance > 0.25 * body.size)
                    || (is_small && (numbered || by_looks))
            };
            // What lies outside a row of furniture is furniture too.
            let depth = rows.iter().enumerate().rposition(is_furniture).map_or(0, |last| last + 1);
            for &at in rows[..depth].iter().flat_map(|row| &row.blocks) {
                page.blocks[at].kind = Kind::Furniture;
            }
        }
    }
}

/// The rows from one edge inwards, for as long as they could be furniture.
fn rows(page: &Page, at_top: bool) -> Vec<Row> {
    let extent = |rect: Rect| {
        if at_top {
            (rect.top, rect.bottom)
        } else {
            (page.height - rect.bottom, page.height - rect.top)
        }
    };
    let counts = |block: &Block| !matches!(block.kind, Kind::Furniture | Kind::Figure);
    let mut inward: Vec<_> = (0..page.blocks.len())
        .filter(|&at| counts(&page.blocks[at]))
        .map(|at| (at, extent(page.blocks[at].rect)))
        .collect();
    inward.sort_by(|a, b| a.1.0.total_cmp(&b.1.0));
    let mut rows = Vec::new();
    let (mut blocks, mut reach) = (Vec::new(), 0.0_f32);
    for (nth, &(at, (_, far))) in inward.iter().enumerate() {
        let block = &page.blocks[at];
        let is_short = block.style.lines <= 3
            && !matches!(block.kind, Kind::Table | Kind::Caption | Kind::Code);
        if !is_short || far > ZONE * page.height || rows.len() == MAX_ROWS {
            break;
        }
        blocks.push(at);
        reach = reach.max(far);
        let clearance = match inward.get(nth + 1) {
            Some((_, (near, _))) => near - reach,
            // Text that is all the page has stays, unless it is the page's number.
            None if blocks.iter().any(|&at| is_page_number(&page.blocks[at].text)) => page.height,
            None => break,
        };
        if clearance > 0.0 {
            rows.push(Row {
                blocks: std::mem::take(&mut blocks),
                at_top,
                depth: reach / page.height,
                clearance,
            });
        }
    }
    rows
}

/// Signs of a heading, a list or a sentence that happens to lie near the edge.
fn is_content(block: &Block, row: &Row, body: Body) -> bool {
    let full_size = block.style.size > 0.95 * body.size;
    let is_sentence = block.text.ends_with(['.', '。', ':'])
        && block.text.contains(char::is_lowercase)
        && text::length(&block.text) > 15;
    let is_note = !row.at_top
        && is_sentence
        && block.text.starts_with(|c: char| c.is_ascii_digit() || "*†".contains(c));
    let is_heading = row.at_top
        && row.blocks.len() == 1
        && (body.is_lighter_than(block) || block.kind == Kind::Heading);
    is_note
        || block.kind == Kind::Item
        || (full_size && (is_sentence || is_heading || block.style.lines > 1))
}

/// Whether a one-line row starts or ends with this page's own number, give or take front matter.
fn has_number_at_end(page: &Page, row: &Row) -> bool {
    row.blocks.iter().map(|&at| &page.blocks[at]).filter(|it| it.style.lines == 1).any(|block| {
        let ends = [
            block.text.rsplit(' ').next(),
            block.text.split(' ').next().filter(|_| row.depth < MARGIN && row.at_top),
        ];
        page.number > 1
            && ends
                .into_iter()
                .flatten()
                .filter_map(|it| it.parse::<u32>().ok())
                .any(|it| it == page.number)
    })
}

/// The text without its numbers, which change from page to page.
fn pattern(block: &Block) -> String {
    block.text.chars().filter(|c| c.is_alphabetic()).flat_map(char::to_lowercase).collect()
}

/// `7`, `- 7 -`, `vii`, `Page 7 of 20`, `7/20` and the like.
fn is_page_number(text: &str) -> bool {
    const WORDS: [&str; 12] =
        ["page", "p", "pg", "of", "seite", "von", "página", "de", "sur", "第", "页", "共"];
    if text.len() > 24 || text.contains(['(', '%', '$', ',']) {
        return false;
    }
    let text = text.to_lowercase();
    let parts = text.split(|c: char| !c.is_alphanumeric() || "第页共".contains(c));
    let numbers: Vec<&str> =
        parts.filter(|part| !part.is_empty() && !WORDS.contains(part)).collect();
    let is_number = |part: &&str| {
        part.chars().count() <= 4
            && (part.chars().all(char::is_numeric) || part.chars().all(|c| "ivx".contains(c)))
    };
    (1..=2).contains(&numbers.len()) && numbers.iter().all(is_number)
}
