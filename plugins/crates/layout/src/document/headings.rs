//! Finds headings by how they stand out from the body, and ranks them.

use rayorch_page::{Block, Kind, Page};

use super::Body;
use crate::{ratio, text};

const MAX_LEVEL: usize = 6;

pub fn mark(pages: &mut [Page], body: Body) {
    for page in pages.iter_mut() {
        page.blocks
            .iter_mut()
            .filter(|it| is_heading(it, body))
            .for_each(|it| it.kind = Kind::Heading);
        page.blocks.dedup_by(|next, block| join_title_lines(block, next, body));
    }
    let blocks = pages.iter_mut().flat_map(|page| &mut page.blocks);
    let headings: Vec<&mut Block> = blocks.filter(|it| it.kind == Kind::Heading).collect();
    let mut sizes: Vec<(f32, bool)> =
        headings.iter().map(|it| (it.style.size, it.style.scanned)).collect();
    sizes.sort_by(|a, b| b.0.total_cmp(&a.0));
    sizes.dedup_by(|smaller, larger| {
        ratio(smaller.0, larger.0) < if smaller.1 { 1.3 } else { 1.07 }
    });
    // A title page has many sizes, which would push every section down several levels. So a size
    // that only one heading uses gets no level of its own.
    let rank =
        |block: &Block| sizes.iter().rposition(|size| size.0 >= block.style.size).unwrap_or(0);
    let mut uses = vec![0; sizes.len()];
    headings.iter().for_each(|block| uses[rank(block)] += 1);
    let level_of = |rank: usize| {
        if rank == 0 { 1 } else { 2 + uses[1..rank].iter().filter(|&&it| it > 1).count() }
    };

    let sections = headings.iter().filter(|it| text::section_depth(&it.text) == Some(1));
    let section_level = sections.map(|it| level_of(rank(it))).min().unwrap_or(2);
    for block in headings {
        let by_number = text::section_depth(&block.text).filter(|&depth| depth > 1);
        let level = by_number.map_or(level_of(rank(block)), |depth| section_level + depth - 1);
        block.level = level.min(MAX_LEVEL) as u8;
    }
}

fn is_heading(block: &Block, body: Body) -> bool {
    let (text, style) = (block.text.as_str(), block.style);
    let numbered = text::section_depth(text);
    if !(block.kind == Kind::Text || (block.kind == Kind::Item && numbered.is_some()))
        || style.lines > 4
    {
        return false;
    }
    let (length, letters) =
        (text::length(text), text.chars().filter(|c| c.is_alphabetic()).count());
    if letters < 2
        || 2 * letters < text.chars().count()
        || text::is_mathematical(text)
        || text.ends_with([',', ';', '-'])
    {
        return false;
    }
    let scale = style.size / body.size;
    let is_sentence = text.ends_with(['.', '。', ':']) && length > 50;
    let is_byline = text.contains('@') || (scale < 1.4 && text.matches([',', '·']).count() > 2);
    let is_larger = scale > if style.scanned { 1.3 } else { 1.14 };
    let is_title =
        style.lines <= 2 && length <= 110 && scale > 0.88 && !text::starts_lowercase(text);
    let in_capitals = letters >= 5 && text.chars().filter(|c| c.is_uppercase()).count() == letters;
    let stands_out = body.is_lighter_than(block)
        || (style.lines == 1 && length < 70 && (in_capitals || numbered > Some(1)));
    !is_sentence
        && !is_byline
        && ((is_larger && length <= 200 && (scale > 1.5 || !text::starts_lowercase(text)))
            || (is_title && stands_out && (in_capitals || !text.ends_with('.'))))
}

/// Appends `next` to `block` if they are two lines of one title, and returns whether it did. Large
/// titles have such wide line spacing that each line arrives as its own block.
fn join_title_lines(block: &mut Block, next: &Block, body: Body) -> bool {
    let size = block.style.size;
    let joins = [block.kind, next.kind] == [Kind::Heading; 2]
        && size > 1.2 * body.size
        && ratio(size, next.style.size) < 1.02
        && (0.0..1.2 * size).contains(&(next.rect.top - block.rect.bottom))
        && block.rect.overlap_x(next.rect) > 0.0
        && text::section_depth(&next.text).is_none();
    if joins {
        text::push_line(&mut block.text, &next.text);
        block.rect = block.rect.union(next.rect);
    }
    joins
}
