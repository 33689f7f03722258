//! Lays out a region whose kind is already known, as when a model has found it.

use rayorch_page::{Block, Kind, Line, Rect, Style, Word};

use super::fragments::{self, Fragment};
use super::{flow, order, paragraphs, prepare, scraps, tables, turned_blocks};

use crate::text;

/// A model's grid is rejected if it fits more than this share of a table's fragments badly.
const MAX_FAULTS: f32 = 0.03;

/// The words of one region of an upright page.
pub struct Area {
    rect: Rect,
    words: Vec<Word>,
}

impl Area {
    /// Merges the text layer's `words` with the `lines` that OCR read in the region.
    pub fn new(rect: Rect, mut words: Vec<Word>, lines: &[Line]) -> Self {
        words.retain(|word| word.size > 0.0);
        prepare::add_lines(&mut words, lines);
        Self { rect, words }
    }

    /// Its paragraphs, list items and code, in reading order.
    pub fn paragraphs(&self) -> Vec<Block> {
        let (level, turned) = self.words.iter().cloned().partition(|word| word.angle == 0);
        let mut blocks = scraps::gather(order::arrange(flow(fragments::from_words(level, &[]))));
        blocks.extend(turned_blocks(turned, Rect { left: 0.0, top: 0.0, ..self.rect }));
        blocks
    }

    /// All its text as one block, if it has any.
    pub fn block(&self, kind: Kind) -> Option<Block> {
        let blocks = self.paragraphs();
        let first = blocks.first()?;
        let style = Style { lines: 0, ..first.style };
        let mut whole = Block { kind, rect: first.rect, style, ..Block::default() };
        blocks.iter().for_each(|block| scraps::append(&mut whole, block));
        Some(whole)
    }

    /// The table that its rules and whitespace suggest, if there is one.
    pub fn aligned_table(&self, rules: &[Rect]) -> Option<Block> {
        let rules = tables::join_rules(rules.to_vec());
        let fragments = fragments::from_words(self.words.clone(), &rules);
        let rows = tables::cells(&fragments, &rules, self.rect)?;
        Some(self.table_of(rows, &fragments))
    }

    /// Builds a table by putting each word in the cell of `grid` that fits it best. A position
    /// covered by a spanning cell is `None`. Returns `None` if the grid looks wrong: its cells cut
    /// through many fragments, or hold several numbers each.
    pub fn table(&self, grid: &[Vec<Option<Rect>>]) -> Option<Block> {
        let place = |word: &Word| {
            let cells = grid.iter().enumerate().flat_map(|(row, cells)| {
                cells
                    .iter()
                    .enumerate()
                    .filter_map(move |(column, cell)| Some((row, column, (*cell)?)))
            });
            // Overlaps are negative across a gap, so a word outside every cell goes to the nearest.
            let fit = |cell: Rect| {
                (cell.overlap_x(word.rect) + 2.0 * cell.overlap_y(word.rect)) / word.size
            };
            cells.max_by(|a, b| fit(a.2).total_cmp(&fit(b.2))).map(|(row, column, _)| (row, column))
        };
        let fragments = fragments::from_words(
            self.words.iter().filter(|it| it.angle == 0).cloned().collect(),
            &[],
        );
        let mut contents: Vec<Vec<Vec<Word>>> =
            grid.iter().map(|row| vec![Vec::new(); row.len()]).collect();
        for word in &self.words {
            let (row, column) = place(word)?;
            contents[row][column].push(word.clone());
        }
        let is_cut =
            |it: &&Fragment| it.words.windows(2).any(|pair| place(&pair[0]) != place(&pair[1]));
        let is_crowded = |cell: &&Vec<Word>| {
            cell.len() > 1 && cell.iter().all(|word| text::is_numeric(&word.text))
        };
        let faults = fragments.iter().filter(is_cut).count()
            + contents.iter().flatten().filter(is_crowded).count();
        if faults as f32 > MAX_FAULTS * fragments.len() as f32 {
            return None;
        }
        let text_of =
            |words| Self { rect: self.rect, words }.block(Kind::Text).unwrap_or_default().text;
        let mut rows: Vec<Vec<String>> =
            contents.into_iter().map(|row| row.into_iter().map(text_of).collect()).collect();
        rows.retain(|row| row.iter().any(|cell| !cell.is_empty()));
        (rows.len() > 1).then(|| self.table_of(rows, &fragments))
    }

    fn table_of(&self, rows: Vec<Vec<String>>, fragments: &[Fragment]) -> Block {
        Block {
            kind: Kind::Table,
            rect: self.rect,
            rows,
            style: paragraphs::style(fragments),
            ..Block::default()
        }
    }
}
