//! Finds the reading order by recursively cutting the page along its whitespace (an XY-cut).
//!
//! The input is a list of [`Piece`]s, which are never split. The page is cut into horizontal bands,
//! read from top to bottom, and each band into columns. Sometimes both cuts are possible, as when
//! paragraphs in two columns end at the same height. Columns then win, unless the horizontal gap is
//! wide and the file draws everything above it first.

use std::ops::Range;

use rayorch_page::{Block, Rect, Word};

use super::fragments::Fragment;
use crate::{median, text};

/// Boxes that overlap by less than this many points can still be cut apart.
const SLACK: f32 = 1.5;
/// Cuts nest no deeper than this.
const MAX_DEPTH: usize = 40;

/// Blocks that stay together and in their own order: a stack of paragraphs, a table or a figure.
pub struct Piece {
    pub rect: Rect,
    /// The positions of its words in the page's drawing order, if that is known.
    pub drawn: Option<Range<usize>>,
    pub blocks: Vec<Block>,
}

impl Piece {
    pub fn of(fragments: &[Fragment], blocks: Vec<Block>) -> Self {
        let known = fragments.iter().filter(|it| !it.is_scanned());
        Self {
            rect: Rect::around(fragments.iter().map(|it| it.rect)).unwrap_or_default(),
            drawn: span(known.map(|it| it.drawn.clone())),
            blocks,
        }
    }
}

fn span(ranges: impl Iterator<Item = Range<usize>>) -> Option<Range<usize>> {
    ranges.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))
}

/// Orders groups of blocks on a page that draws `words`, keeping each group together.
pub fn reading_order(groups: Vec<Vec<Block>>, words: &[Word]) -> Vec<Block> {
    let piece = |blocks: Vec<Block>| {
        let rect = Rect::around(blocks.iter().map(|block| block.rect))?;
        let inside =
            words.iter().enumerate().filter(|(_, it)| !it.scanned && rect.holds_center_of(it.rect));
        Some(Piece { rect, drawn: span(inside.map(|(at, _)| at..at + 1)), blocks })
    };
    arrange(groups.into_iter().filter_map(piece).collect())
}

pub fn arrange(mut pieces: Vec<Piece>) -> Vec<Block> {
    pieces.retain(|piece| !piece.blocks.is_empty());
    // Some files draw formulas and footers after all the running text. The drawing order says
    // nothing about where those belong, so it is forgotten for them.
    let is_long =
        |piece: &&Piece| piece.blocks.iter().any(|it| it.text.len() > 60 || !it.rows.is_empty());
    if let Some(body) = span(pieces.iter().filter(is_long).filter_map(|piece| piece.drawn.clone()))
    {
        for piece in &mut pieces {
            piece.drawn.take_if(|drawn| drawn.start >= body.end);
        }
    }
    let blocks = || pieces.iter().flat_map(|piece| &piece.blocks);
    let mut cutter = Cutter {
        backward: text::reads_right_to_left(blocks().map(|block| block.text.as_str())),
        em: median(blocks().map(|block| (block.style.size, block.text.len()))).unwrap_or(10.0),
        ordered: Vec::new(),
    };
    cutter.cut(pieces, 0);
    cutter.ordered
}

struct Cutter {
    backward: bool,
    em: f32,
    ordered: Vec<Block>,
}

impl Cutter {
    fn cut(&mut self, mut pieces: Vec<Piece>, depth: usize) {
        if pieces.len() > 1 && depth < MAX_DEPTH {
            let mut parts = self.sections(pieces);
            if parts.len() == 1 {
                parts = split(parts.remove(0), |rect| (rect.left, rect.right));
                if self.backward {
                    parts.reverse();
                }
            }
            if parts.len() > 1 {
                return parts.into_iter().for_each(|part| self.cut(part, depth + 1));
            }
            pieces = parts.remove(0);
        }
        untangle(&mut pieces);
        self.ordered.extend(pieces.into_iter().flat_map(|piece| piece.blocks));
    }

    /// Cuts `pieces` into horizontal bands, then rejoins neighbouring bands that continue the same
    /// columns.
    fn sections(&self, pieces: Vec<Piece>) -> Vec<Vec<Piece>> {
        let mut bands = split(pieces, |rect| (rect.top, rect.bottom)).into_iter();
        let mut sections: Vec<Vec<Piece>> = Vec::new();
        while let Some(band) = bands.next() {
            match sections.last_mut() {
                Some(upper) if self.share_columns(upper, &band, bands.as_slice()) => {
                    upper.extend(band)
                }
                _ => sections.push(band),
            }
        }
        sections
    }

    fn share_columns(&self, upper: &[Piece], lower: &[Piece], further: &[Vec<Piece>]) -> bool {
        if !has_gutter(upper.iter().chain(lower)) {
            return false;
        }
        let around =
            |pieces: &[Piece]| Rect::around(pieces.iter().map(|it| it.rect)).unwrap_or_default();
        let gap = (around(lower).top - around(upper).bottom) / self.em;
        let is_one_row = around(upper).height() < 1.6 * self.em;
        let drawn = |pieces: &[Piece]| span(pieces.iter().filter_map(|piece| piece.drawn.clone()));
        let Some(above) = drawn(upper) else { return gap < if is_one_row { 1.2 } else { 3.5 } };
        let mut below =
            lower.iter().chain(further.iter().flatten()).filter_map(|it| it.drawn.as_ref());
        let is_interleaved = below.any(|drawn| above.contains(&drawn.start));
        let is_drawn_later = drawn(lower).is_some_and(|below| below.start < above.start);
        is_interleaved
            || (is_drawn_later && !is_one_row)
            || (gap < 1.2 && (is_drawn_later || !is_one_row))
    }
}

fn has_gutter<'a>(pieces: impl Iterator<Item = &'a Piece>) -> bool {
    let mut spans: Vec<_> = pieces.map(|piece| (piece.rect.left, piece.rect.right)).collect();
    spans.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut reach = spans.first().map_or(0.0, |span| span.1);
    spans.iter().skip(1).any(|&(start, end)| {
        let clear = start > reach - SLACK;
        reach = reach.max(end);
        clear
    })
}

/// Cuts wherever no piece's `extent` crosses.
fn split(mut pieces: Vec<Piece>, extent: fn(Rect) -> (f32, f32)) -> Vec<Vec<Piece>> {
    pieces.sort_by(|a, b| extent(a.rect).0.total_cmp(&extent(b.rect).0));
    let mut parts: Vec<Vec<Piece>> = Vec::new();
    let mut reach = f32::MIN;
    for piece in pieces {
        let (start, end) = extent(piece.rect);
        reach = match parts.last_mut() {
            Some(part) if start <= reach - SLACK => {
                part.push(piece);
                reach.max(end)
            }
            _ => {
                parts.push(vec![piece]);
                end
            }
        };
    }
    parts
}

/// Orders pieces that no cut separates: by the file's drawing order if known, else from the top.
fn untangle(pieces: &mut [Piece]) {
    pieces.sort_by(|a, b| a.rect.top.total_cmp(&b.rect.top));
    if pieces.iter().any(|piece| piece.drawn.is_some()) {
        pieces.sort_by_key(|piece| piece.drawn.as_ref().map_or(usize::MAX, |drawn| drawn.start));
    }
}
