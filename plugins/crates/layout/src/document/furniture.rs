//! Finds page furniture: running headers, footers and page numbers.
//!
//! The candidates are the short rows of blocks at the very top and bottom of each page's text.
//! [`mark`] first surveys those rows across all pages, then marks a row if other pages repeat it or
//! if it holds the page number. A first page, or a document too short to compare, is judged by
//! appearance: the row must be small, in the margin, and set apart from the rest.
//!
//! Blocks are only relabelled, never removed, and never more than [`MAX_SHARE`] of a document's
//! text.

use std::collections::HashMap;

use rayorch_page::{Block, Kind, Page, Rect};

use super::Body;
use crate::text;

/// Fractions of the page's height, from the top or bottom edge. Furniture lies within `ZONE`, and
/// little but furniture lies within `MARGIN`.
const ZONE: f32 = 0.22;
const MARGIN: f32 = 0.085;
/// The most rows of furniture at each edge.
const MAX_ROWS: usize = 4;
/// If the candidates are more than this share of a document's text, they are its content, as on
/// labels or tickets.
const MAX_SHARE: f32 = 0.25;
/// With at least this many pages, appearance alone marks a row only on the first page.
const COMPARABLE_PAGES: usize = 4;

/// Blocks side by side near an edge.
struct Row {
    blocks: Vec<usize>,
    at_top: bool,
    /// The distance from the page's edge to the row's inner side, as a fraction of the page's
    /// height.
    depth: f32,
    /// The blank space between the row and the rest of the page, in points.
    clearance: f32,
}

pub fn mark(pages: &mut [Page], body: Body) {
    let edges: Vec<[Vec<Row>; 2]> =
        pages.iter().map(|page| [true, false].map(|top| rows(page, top))).collect();
    let mut survey =
        Survey { body, pages: pages.len(), places: HashMap::new(), offsets: HashMap::new() };
    for (page, edges) in pages.iter().zip(&edges) {
        for row in edges.iter().flatten() {
            for block in row.blocks_of(page) {
                survey.places.entry((row.at_top, pattern(block))).or_default().push(row.depth);
                offsets(page, block)
                    .for_each(|it| *survey.offsets.entry((row.at_top, it)).or_default() += 1);
            }
        }
    }
    let mut found = Vec::new();
    for (index, (page, edges)) in pages.iter().zip(&edges).enumerate() {
        for rows in edges {
            let is_outermost = |nth: usize| rows[..nth].iter().all(|row| row.depth < MARGIN / 2.0);
            // Rows between a row of furniture and the page's edge are furniture too.
            let innermost = (0..rows.len())
                .rfind(|&nth| survey.is_furniture(page, &rows[nth], is_outermost(nth)));
            let blocks =
                rows[..innermost.map_or(0, |nth| nth + 1)].iter().flat_map(|row| &row.blocks);
            found.extend(blocks.map(|&at| (index, at)));
        }
    }
    let length = |block: &Block| {
        block.text.len() + block.rows.iter().flatten().map(String::len).sum::<usize>()
    };
    let whole: usize = pages.iter().flat_map(|page| &page.blocks).map(length).sum();
    let is_much = |found: &[(usize, usize)]| {
        found.iter().map(|&(page, at)| length(&pages[page].blocks[at])).sum::<usize>() as f32
            > MAX_SHARE * whole as f32
    };
    if is_much(&found) {
        found.retain(|&(page, at)| is_page_number(&pages[page].blocks[at].text));
    }
    if !is_much(&found) {
        found.into_iter().for_each(|(page, at)| pages[page].blocks[at].kind = Kind::Furniture);
    }
}

impl Row {
    fn blocks_of<'a>(&self, page: &'a Page) -> impl Iterator<Item = &'a Block> {
        self.blocks.iter().map(|&at| &page.blocks[at])
    }
}

/// What the edges of all the pages hold. Both maps are keyed first by whether it is the top edge.
struct Survey {
    body: Body,
    pages: usize,
    /// For each text, as reduced by [`pattern`], the depth of every row that holds it.
    places: HashMap<(bool, String), Vec<f32>>,
    /// How often each offset occurs; see [`offsets`]. Real page numbers all share one offset.
    offsets: HashMap<(bool, i64), usize>,
}

impl Survey {
    fn is_furniture(&self, page: &Page, row: &Row, outermost: bool) -> bool {
        let blocks = || row.blocks_of(page);
        let clearance = row.clearance / self.body.size;
        let (in_margin, alone) = (row.depth < MARGIN, self.pages < COMPARABLE_PAGES);
        if clearance > 0.25 && blocks().all(|it| self.repeats(it, row, outermost)) {
            return true;
        }
        let is_small = |it: &Block| {
            it.style.lines <= 3
                && it.style.size < self.body.size * if it.style.scanned { 1.4 } else { 1.15 }
        };
        if !blocks().all(is_small) || !(outermost || in_margin) {
            return false;
        }
        let counts_pages = |it: &Block| {
            offsets(page, it)
                .any(|offset| self.offsets[&(row.at_top, offset)] >= (self.pages / 4).max(3))
        };
        let is_number = |it: &Block| {
            is_page_number(&it.text)
                && (alone
                    || page.number == 1
                    || counts_pages(it)
                    || offsets(page, it).next().is_none())
        };
        let is_plain = !blocks().any(|it| is_content(it, row, self.body));
        (clearance > 0.25 && blocks().any(is_number))
            || (clearance > 0.7
                && is_plain
                && (blocks().any(counts_pages) || (in_margin && (alone || page.number == 1))))
    }

    fn repeats(&self, block: &Block, row: &Row, outermost: bool) -> bool {
        let pattern = pattern(block);
        let is_bare = text::length(&pattern) < 3;
        let prominent = block.style.size > 1.15 * self.body.size
            || (row.depth > MARGIN && (is_bare || !outermost));
        let needed = if prominent { 3.max(self.pages * 3 / 5) } else { self.pages.clamp(2, 3) };
        let level =
            self.places[&(row.at_top, pattern)].iter().filter(|it| (*it - row.depth).abs() < 0.015);
        level.take(needed).count() == needed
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
        let is_short = block.style.lines <= 8
            && !matches!(block.kind, Kind::Table | Kind::Caption | Kind::Code | Kind::Formula);
        if !is_short || far > ZONE * page.height || rows.len() == MAX_ROWS {
            break;
        }
        blocks.push(at);
        reach = reach.max(far);
        let clearance = match inward.get(nth + 1) {
            Some((_, (near, _))) => near - reach,
            // A page's last remaining text is kept, unless it is a page number.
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
        && text::length(&block.text) > 8;
    let is_note = !row.at_top
        && is_sentence
        && block.text.starts_with(|c: char| c.is_ascii_digit() || "*†".contains(c));
    let is_heading = row.at_top
        && row.blocks.len() == 1
        && (body.is_lighter_than(block)
            || block.kind == Kind::Heading
            || row.clearance < 1.3 * body.size);
    is_note
        || block.kind == Kind::Item
        || (full_size && (is_sentence || is_heading || block.style.lines > 1))
}

/// If a one-line block starts or ends with a number, gives that number minus the page's position in
/// the file.
fn offsets(page: &Page, block: &Block) -> impl Iterator<Item = i64> {
    let mut words = block.text.split(' ').filter(|_| block.style.lines == 1);
    let ends = [words.next(), words.next_back()].into_iter().flatten();
    ends.filter_map(|word| word.parse::<u32>().ok())
        .map(|it| i64::from(it) - i64::from(page.number))
}

/// The block's letters, in lower case. Numbers are left out because they change from page to page.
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
