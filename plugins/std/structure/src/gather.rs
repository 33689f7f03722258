//! The `fill` and `arrange` stages: a region's text becomes blocks, and the blocks a page.

use rayorch_layout::Area;
use rayorch_page::{Block, Flaw, Kind, Layer, Line, Page, Rect};
use rayorch_sdk::stage;

use crate::regions::Region;
use crate::table::Grid;
use crate::upright::Sheet;

/// The model mistakes short paragraphs for titles and headers, so those labels are accepted only
/// for regions of up to this many lines.
const MAX_TITLE_LINES: u32 = 3;
/// In points. A "figure" that holds text this large is really the background of a title.
const MAX_LABEL_SIZE: f32 = 20.0;
/// The model's header and footer labels are accepted for horizontal text only within this fraction
/// of the page's height from the top or bottom.
const MARGIN: f32 = 0.12;

/// Lays out one region. Returns groups of blocks, and `arrange` keeps each group together.
#[stage]
pub fn fill(region: Region, lines: Option<Vec<Line>>, grid: Option<Grid>) -> Vec<Vec<Block>> {
    let Region { kind, rect, words, rules } = region;
    let on_page = |inner: Rect| inner.moved(rect.left, rect.top);
    let mut lines = lines.unwrap_or_default();
    lines.iter_mut().for_each(|line| line.rect = on_page(line.rect));
    let by_rule = |words| {
        let layer = Layer {
            width: rect.right,
            height: rect.bottom,
            words,
            rules: rules.clone(),
            ..Layer::default()
        };
        rayorch_layout::compose(layer, Some(&lines), false).blocks
    };
    let Some(kind) = kind else {
        return by_rule(words).into_iter().map(|block| vec![block]).collect();
    };
    let area = Area::new(rect, words, &lines);
    let is_prose =
        |blocks: &[Block]| blocks.iter().any(|block| block.style.lines > 1 && block.style.open);
    let paragraphs = area.paragraphs();
    let blocks = match kind {
        Kind::Table => {
            let mut grid = grid.unwrap_or_default();
            grid.iter_mut().flatten().flatten().for_each(|cell| *cell = on_page(*cell));
            area.table(&grid)
                .or_else(|| area.aligned_table(&rules))
                .map_or(paragraphs, |table| vec![table])
        }
        Kind::Figure
            if !is_prose(&paragraphs)
                && paragraphs.iter().all(|it| it.style.size < MAX_LABEL_SIZE) =>
        {
            [Block { kind, rect, ..Block::default() }]
                .into_iter()
                .chain(area.block(Kind::Label))
                .collect()
        }
        Kind::Caption | Kind::Formula if paragraphs.len() == 1 || !is_prose(&paragraphs) => {
            Vec::from_iter(area.block(kind))
        }
        Kind::Heading | Kind::Furniture => area
            .block(kind)
            .filter(|it| it.style.lines <= MAX_TITLE_LINES)
            .map_or(paragraphs, |block| vec![block]),
        _ => paragraphs,
    };
    vec![blocks]
}

#[stage]
pub fn arrange(sheet: Sheet, regions: Vec<Vec<Vec<Block>>>) -> Page {
    let Layer { number, width, height, words, flaw, .. } = sheet.layer;
    let body = MARGIN * height..(1.0 - MARGIN) * height;
    let (mut groups, mut furniture) = (Vec::new(), Vec::new());
    for mut group in regions.into_iter().flatten() {
        for block in &mut group {
            let is_level = block.rect.width() > block.rect.height();
            if block.kind == Kind::Furniture && is_level && body.contains(&block.rect.center_y()) {
                block.kind = Kind::Text;
            }
        }
        furniture.extend(group.extract_if(.., |block| block.kind == Kind::Furniture));
        groups.push(group);
    }
    let mut blocks = rayorch_layout::reading_order(groups, &words);
    blocks.extend(furniture);
    let is_blank = blocks.iter().all(|block| block.kind == Kind::Figure);
    let flaw = flaw.or((sheet.scanned && is_blank).then_some(Flaw::NoTextFound));
    Page { number, width, height, turns: sheet.turns, blocks, flaw }
}
