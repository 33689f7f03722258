//! Puts the model's replies into a page's blocks, and tidies each by its kind.

use regex_lite::Captures;

use crate::block::{Block, INSIDE, Inset, Kind, Plan};
use crate::{formula, otsl, text};

/// What the model writes for a block in which it finds no text.
const NO_TEXT: &str = "[Non-Text]";

/// `link` gives the link to a page's figure, from its position among them.
pub fn blocks(
    plan: Plan,
    replies: Vec<Option<String>>,
    link: impl Fn(usize) -> String,
) -> Vec<Block> {
    let Plan { mut blocks, asked, figures, insets, .. } = plan;
    for (position, block) in blocks.iter_mut().enumerate() {
        block.file = figures.iter().position(|&at| at == position).map(&link);
    }
    for (position, reply) in asked.into_iter().zip(replies) {
        let Some((block, reply)) = blocks.get(position).zip(reply) else { continue };
        blocks[position].content = Some(match block.kind {
            Kind::Table => with_images(&otsl::to_html(&reply), position, &insets, &blocks),
            _ => reply,
        });
    }
    let is_inset = |position| insets.iter().any(|inset| inset.image == position);
    let blocks = blocks.into_iter().enumerate().filter(|&(position, _)| !is_inset(position));
    let mut blocks = with_groups_stacked(blocks.filter_map(|(_, block)| tidy(block)).collect());
    for block in blocks.iter_mut().filter(|block| block.kind == Kind::Equation) {
        if let Some(latex) = block.content.as_mut().filter(|latex| !latex.is_empty()) {
            *latex = formula::bracketed(latex);
        }
    }
    blocks
}

fn with_images(html: &str, table: usize, insets: &[Inset], blocks: &[Block]) -> String {
    let replace = |found: &Captures<'_>| {
        let is_it =
            |inset: &&Inset| inset.table == table && inset.code.as_deref() == Some(&found[1]);
        let file =
            insets.iter().find(is_it).and_then(|inset| blocks.get(inset.image)?.file.as_ref());
        file.map_or_else(|| found[0].to_owned(), |file| format!("<img src=\"{file}\"/>"))
    };
    regex!(r"\[\s*(\w{4})\s*\]").replace_all(html, replace).into_owned()
}

/// Returns `None` for a block that turned out to hold nothing.
fn tidy(mut block: Block) -> Option<Block> {
    if block.kind == Kind::ListItem {
        (block.kind, block.merge_prev) = (Kind::Text, Some(false));
    }
    if let Some(content) = &mut block.content {
        let has_no_text = content.trim() == NO_TEXT;
        match block.kind {
            Kind::Equation => *content = formula::tidy(content),
            Kind::Header | Kind::Footer if has_no_text => content.clear(),
            _ if has_no_text => return None,
            Kind::Text => *content = text::tidy(content),
            _ => {}
        }
    }
    Some(block)
}

/// Replaces each group of several formulas with one formula, and removes the other groups.
fn with_groups_stacked(blocks: Vec<Block>) -> Vec<Block> {
    let lines_of = |group: &Block| {
        let is_line =
            |it: &Block| it.kind == Kind::Equation && it.bbox.share_in(group.bbox) > INSIDE;
        let lines = (0..blocks.len()).filter(|&at| is_line(&blocks[at]));
        (group.kind == Kind::EquationBlock).then(|| Vec::from_iter(lines)).filter(|it| it.len() > 1)
    };
    let groups: Vec<_> = blocks.iter().map(lines_of).collect();
    let is_stacked = |position| groups.iter().flatten().any(|lines| lines.contains(&position));
    let kept = blocks.iter().zip(&groups).enumerate().filter_map(|(position, (block, lines))| {
        let Some(lines) = lines else {
            let is_kept = block.kind != Kind::EquationBlock && !is_stacked(position);
            return is_kept.then(|| block.clone());
        };
        let lines: Vec<_> = lines.iter().filter_map(|&at| blocks[at].content.as_deref()).collect();
        let content = Some(formula::stacked(&lines));
        Some(Block { content, ..Block::new(Kind::Equation, block.bbox, block.angle) })
    });
    kept.collect()
}
