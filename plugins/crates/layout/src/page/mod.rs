//! Lays out one page: positioned words go in, and blocks in reading order come out.
//!
//! 1. [`prepare`] turns the page upright and merges OCR's lines with the text layer's words.
//! 2. [`fragments`] groups words into *fragments*: the part of a line within one column or table
//!    cell.
//! 3. [`tables`] and [`figures`] find their regions, and the fragments inside are set aside for
//!    them.
//! 4. [`stacks`] groups the remaining fragments into *stacks* of consecutive lines, and
//!    [`paragraphs`] cuts each stack into blocks.
//! 5. [`order`] sorts the stacks, tables and figures into reading order.
//!
//! Text that is not horizontal is laid out separately and placed after the rest.

mod area;
mod figures;
mod fragments;
mod order;
mod paragraphs;
mod prepare;
mod scraps;
mod stacks;
mod tables;

use rayorch_page::{Block, Flaw, Kind, Layer, Line, Page, Rect, Word};

pub use area::Area;
pub use order::reading_order;
pub use prepare::upright;

use crate::{median, text};
use fragments::Fragment;
use order::Piece;

/// Text at a slant that is this many times the size of the body is a watermark.
const WATERMARK_SIZE: f32 = 2.0;
/// Rotated text within this fraction of the page's width from either side is a margin stamp, such
/// as arXiv's, and counts as furniture.
const SIDE_MARGIN: f32 = 0.1;

/// Lays out a page from its text layer and from the `lines` that OCR read on it, if any.
pub fn compose(layer: Layer, lines: Option<&[Line]>, with_figures: bool) -> Page {
    let read = lines.unwrap_or_default();
    let (mut layer, turns) =
        upright(layer, read.iter().find(|line| !line.text.is_empty()).map(|line| line.turns));
    prepare::add_lines(&mut layer.words, read);
    let Layer { number, width, height, words, rules, pictures, flaw } = layer;
    let flaw = flaw.or((lines.is_some() && words.is_empty()).then_some(Flaw::NoTextFound));
    let page = Rect::new(0.0, 0.0, width, height);
    let body_size = median(words.iter().map(|word| (word.size, word.text.len()))).unwrap_or(10.0);
    let rules = tables::join_rules(rules);

    let (level, mut turned): (Vec<_>, Vec<_>) = words.into_iter().partition(|word| word.angle == 0);
    let (tagged, level): (Vec<_>, Vec<_>) = level.into_iter().partition(|word| word.furniture);
    let mut fragments = fragments::from_words(level, &rules);
    let mut pieces = tables::extract(&mut fragments, &mut turned, &rules, &pictures);
    let figures = figures::find(&pictures, &rules, &fragments, &pieces, page);
    for &figure in &figures {
        let labels = fragments.extract_if(.., |it| figure.holds_center_of(it.rect)).collect();
        let inside = turned.extract_if(.., |word| figure.holds_center_of(word.rect)).collect();
        let mut blocks = order::arrange(flow(labels));
        blocks.extend(turned_blocks(inside, page));
        let mut blocks = scraps::labels(blocks);
        if with_figures {
            blocks.insert(0, Block { kind: Kind::Figure, rect: figure, ..Block::default() });
        }
        pieces.push(Piece { rect: figure, drawn: None, blocks });
    }
    pieces.extend(flow(fragments));

    let mut blocks = scraps::gather(order::arrange(pieces));
    let is_slanted =
        |word: &mut Word| !word.angle.is_multiple_of(90) && word.size > WATERMARK_SIZE * body_size;
    let watermark = turned.extract_if(.., |word| word.furniture || is_slanted(word)).collect();
    for mut block in turned_blocks(turned, page) {
        let at_side =
            block.rect.right < SIDE_MARGIN * width || block.rect.left > (1.0 - SIDE_MARGIN) * width;
        if at_side && block.style.lines <= 3 {
            block.kind = Kind::Furniture;
        }
        blocks.push(block);
    }
    let mut furniture = order::arrange(flow(fragments::from_words(tagged, &[])));
    furniture.extend(turned_blocks(watermark, page));
    blocks.extend(furniture.into_iter().map(|block| Block { kind: Kind::Furniture, ..block }));
    Page { number, width, height, turns, blocks, flaw }
}

/// Lays out running text. Each stack of lines becomes one [`Piece`] of paragraphs.
fn flow(fragments: Vec<Fragment>) -> Vec<Piece> {
    let piece = |stack: Vec<Fragment>| Piece::of(&stack, paragraphs::split(&stack));
    stacks::from_fragments(fragments).into_iter().map(piece).collect()
}

/// Lays out the text that runs in other directions than the page's, one direction at a time.
fn turned_blocks(mut words: Vec<Word>, page: Rect) -> Vec<Block> {
    let mut blocks = Vec::new();
    for quarter in 1..4_u8 {
        let (width, height) = (page.width(), page.height());
        let level = |word: Word| Word {
            rect: word.rect.turned(4 - quarter, width, height),
            angle: 0,
            ..word
        };
        let words =
            words.extract_if(.., |word| word.angle == 90 * u16::from(quarter)).map(level).collect();
        let mut fragments = fragments::from_words(words, &[]);
        let mut pieces = tables::extract(&mut fragments, &mut Vec::new(), &[], &[]);
        pieces.extend(flow(fragments));
        let turned_page = page.turned(4 - quarter, width, height);
        for block in order::arrange(pieces) {
            let rect = block.rect.turned(quarter, turned_page.width(), turned_page.height());
            blocks.push(Block { rect, ..block });
        }
    }
    if let Some(rect) = Rect::around(words.iter().map(|word| word.rect)) {
        let mut text = String::new();
        words.iter().for_each(|word| text::push_word(&mut text, &word.text));
        blocks.push(Block { kind: Kind::Label, rect, text, ..Block::default() });
    }
    blocks
}
