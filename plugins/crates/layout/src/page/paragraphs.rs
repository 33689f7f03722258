//! Cuts a stack of consecutive lines into paragraphs, list items, captions or one block of code.
//!
//! A new paragraph starts at a list marker, extra line spacing, an indent, a change of weight, or
//! after a line that ends early. The lines keep their order, and each goes to exactly one block.

use rayorch_page::{Block, Kind, Rect, Style};

use super::fragments::Fragment;
use super::stacks::pitch;
use crate::text::{self, Marker};
use crate::{BOLD_RATIO, median, quantile, ratio};

/// A line that starts this many ems from the margin is indented.
const INDENT: f32 = 0.6;

struct Column<'a> {
    lines: &'a [Fragment],
    /// Where each line starts and ends, in the direction of reading.
    spans: Vec<(f32, f32)>,
    margin: f32,
    em: f32,
    pitch: f32,
    centred: bool,
    /// The column has hanging indents, as in a list of references: all lines but the first are
    /// indented.
    hanging: bool,
}

pub fn split(lines: &[Fragment]) -> Vec<Block> {
    let is_fixed = |line: &&Fragment| line.words.iter().all(|word| word.monospace);
    if 3 * lines.iter().filter(is_fixed).count() > 2 * lines.len() && !is_typewritten_prose(lines) {
        return vec![code(lines)];
    }
    let column = Column::new(lines);
    let mut blocks = Vec::new();
    let mut first = 0;
    for at in 1..=lines.len() {
        if at == lines.len() || column.breaks_before(at, first) {
            blocks.push(column.paragraph(first, at - 1));
            first = at;
        }
    }
    blocks
}

impl<'a> Column<'a> {
    fn new(lines: &'a [Fragment]) -> Self {
        let backward = text::reads_right_to_left(lines.iter().map(|line| line.text.as_str()));
        let span =
            |rect: Rect| if backward { (-rect.right, -rect.left) } else { (rect.left, rect.right) };
        let spans: Vec<_> = lines.iter().map(|line| span(line.rect)).collect();
        let em = median(lines.iter().map(|line| (line.size, 1))).unwrap_or(1.0);
        let margin = spans.iter().map(|span| span.0).fold(f32::MAX, f32::min);
        let is_indented = |at: usize| spans[at].0 - margin > INDENT * em;
        let continuing = (1..lines.len()).filter(|&at| !text::ends_sentence(&lines[at - 1].text));
        let hanging = continuing.map(|at| if is_indented(at) { 1 } else { -2 }).sum::<i32>() > 0;
        let centred = (0..lines.len()).any(is_indented)
            && lines
                .windows(2)
                .all(|it| (it[0].rect.center_x() - it[1].rect.center_x()).abs() < 0.3 * em);
        let pitch =
            median(lines.windows(2).map(|it| (pitch(&it[0], &it[1]), 1))).unwrap_or_default();
        Self { lines, spans, margin, em, pitch, centred, hanging }
    }

    /// The unused width at the end of line `at`. It is measured against the nearby lines, not the
    /// whole column, because text flows around figures.
    fn room_after(&self, at: usize) -> f32 {
        let near = &self.spans[at.saturating_sub(3)..self.spans.len().min(at + 4)];
        near.iter().map(|span| span.1).fold(f32::MIN, f32::max) - self.spans[at].1
    }

    /// Whether line `at` starts a new paragraph. The current paragraph began at line `first`.
    fn breaks_before(&self, at: usize, first: usize) -> bool {
        let (upper, line) = (&self.lines[at - 1], &self.lines[at]);
        let ended = text::ends_sentence(&upper.text);
        let shift = (self.spans[at].0 - self.spans[at - 1].0) / self.em;
        let first_word = line.text.split(' ').next().unwrap_or_default();
        let word_width = 0.55
            * self.em
            * if first_word.is_ascii() {
                first_word.len()
            } else {
                text::length(first_word).min(12)
            } as f32;
        let stopped_short = !self.centred && self.room_after(at - 1) > word_width + self.em;

        if let Some((marker, _)) = text::marker(&line.text) {
            let in_list = text::marker(&self.lines[first].text).is_some() && shift < INDENT;
            if marker == Marker::Bullet || ended || stopped_short || in_list {
                return true;
            }
        }
        if text::ends_in_hyphen(&upper.text)
            || (text::starts_lowercase(&line.text) && !ended && upper.is_long())
        {
            return false;
        }
        let restyled =
            upper.weight.min(line.weight) > 0.0 && ratio(upper.weight, line.weight) > BOLD_RATIO;
        let spaced = pitch(upper, line) > self.pitch * if line.is_scanned() { 1.3 } else { 1.15 };
        let at_margin = self.spans[at].0 - self.margin < INDENT * self.em;
        let by_indent = match (self.centred, self.hanging) {
            (true, _) => false,
            (_, true) => at_margin && (shift < -INDENT || ended),
            _ => ended && shift > INDENT && text::marker(&upper.text).is_none(),
        };
        let is_title =
            at - 1 == first && (!upper.is_long() || text::section_depth(&upper.text).is_some());
        let starts_title = ended && line.weight > upper.weight;
        spaced
            || by_indent
            || (stopped_short && (ended || !text::starts_lowercase(&line.text)))
            || (restyled
                && (is_title || starts_title || !ended)
                && !text::starts_lowercase(&line.text)
                && !text::is_mathematical(&line.text))
    }

    fn paragraph(&self, first: usize, last: usize) -> Block {
        let lines = &self.lines[first..=last];
        let mut text = String::new();
        lines.iter().for_each(|line| text::push_line(&mut text, &line.text));
        let kind = match text::marker(&text) {
            Some((Marker::Ordinal, rest)) if !rest.is_empty() => Kind::Item,
            Some((_, rest)) if rest.contains(char::is_alphanumeric) => {
                text = rest.to_owned();
                Kind::Item
            }
            _ if text::is_caption(&text) => Kind::Caption,
            _ => Kind::Text,
        };
        let indented = !self.hanging && self.spans[first].0 - self.margin > INDENT * self.em;
        let open = self.lines[last].is_long() && self.room_after(last) < 3.0 * self.em;
        Block { kind, text, style: Style { indented, open, ..style(lines) }, ..around(lines) }
    }
}

pub fn style(lines: &[Fragment]) -> Style {
    let of = |value: fn(&Fragment) -> f32, share| {
        quantile(lines.iter().map(|line| (value(line), line.text.len())), share).unwrap_or_default()
    };
    Style {
        size: of(|line| line.size, 0.5),
        weight: of(|line| line.weight, 0.3) as u16,
        lines: lines.len() as u32,
        scanned: lines.iter().all(Fragment::is_scanned),
        ..Style::default()
    }
}

fn around(lines: &[Fragment]) -> Block {
    Block {
        rect: Rect::around(lines.iter().map(|line| line.rect)).unwrap_or_default(),
        ..Block::default()
    }
}

/// Whether monospaced `lines` are prose, not code: under a quarter of them have code's punctuation.
fn is_typewritten_prose(lines: &[Fragment]) -> bool {
    let is_code = |line: &&Fragment| {
        line.text.contains(['=', '{', '}', '_', '<', '#', '\\']) || line.text.contains("()")
    };
    4 * lines.iter().filter(is_code).count() < lines.len()
}

fn code(lines: &[Fragment]) -> Block {
    let block = around(lines);
    let indented = |line: &Fragment| {
        let columns = ((line.rect.left - block.rect.left) / (0.6 * line.size)).round() as usize;
        " ".repeat(columns.min(80)) + &line.text
    };
    let text = lines.iter().map(indented).collect::<Vec<_>>().join("\n");
    Block { kind: Kind::Code, text, style: style(lines), ..block }
}
