//! Merges the many tiny blocks (*scraps*) that a formula, or the text in a figure, breaks into.

use rayorch_page::{Block, Kind};

use crate::text;

/// Makes one block of neighbouring symbols and numbers, such as the parts of a displayed formula.
pub fn gather(mut blocks: Vec<Block>) -> Vec<Block> {
    let is_scrap = |block: &Block| {
        block.kind == Kind::Text
            && block.text.split(|c: char| !c.is_alphabetic()).all(|run| text::length(run) < 4)
    };
    blocks.dedup_by(|next, block| {
        let em = block.style.size.max(next.style.size);
        let near = block.rect.overlap_y(next.rect) > -0.6 * em
            && block.rect.overlap_x(next.rect) > -4.0 * em;
        let joins = near && is_scrap(block) && is_scrap(next);
        if joins {
            append(block, next);
        }
        joins
    });
    for block in blocks.iter_mut().filter(|it| is_scrap(it) && text::is_mathematical(&it.text)) {
        block.kind = Kind::Formula;
    }
    blocks
}

/// Merges the text inside a figure into `Label` blocks. Captions stay separate.
pub fn labels(mut blocks: Vec<Block>) -> Vec<Block> {
    blocks.iter_mut().filter(|it| it.kind != Kind::Caption).for_each(|it| it.kind = Kind::Label);
    blocks.dedup_by(|next, block| {
        let joins = block.kind == Kind::Label && next.kind == Kind::Label;
        if joins {
            append(block, next);
        }
        joins
    });
    for block in &mut blocks {
        std::mem::take(&mut block.rows)
            .iter()
            .flatten()
            .for_each(|cell| text::push_word(&mut block.text, cell));
    }
    blocks
}

pub fn append(block: &mut Block, next: &Block) {
    for more in
        [&next.text].into_iter().chain(next.rows.iter().flatten()).filter(|it| !it.is_empty())
    {
        text::push_line(&mut block.text, more);
    }
    block.rect = block.rect.union(next.rect);
    block.style.lines += next.style.lines;
}
