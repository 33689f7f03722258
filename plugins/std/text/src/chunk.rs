//! The `chunk` stage: cuts Markdown or plain text into chunks that fit a model's token limit.
//!
//! The text is first split into small [`Unit`]s, each with its token count and the kind of break
//! before it. A chunk takes units up to the next section or the limit, and ends at the strongest
//! break in the second half of that limit. Each chunk is an exact slice of the input, and only
//! whitespace is left out between chunks.

use std::ops::Range;

use rayorch_sdk::{Result, Value, bail, stage};
use serde::{Deserialize, Serialize};

use crate::tokenizer::{SPECIAL_TOKENS, TextModel, Tokenizer, is_ideograph, is_punctuation};

#[derive(Deserialize)]
#[serde(default)]
pub struct Config {
    /// The model whose tokenizer measures the chunks.
    model: String,
    /// The most tokens in a chunk, including `[CLS]` and `[SEP]`.
    max_tokens: usize,
    /// How much of a chunk's end the next one repeats, within a section.
    overlap_tokens: usize,
}

impl Default for Config {
    fn default() -> Self {
        Self { model: "embedder".to_owned(), max_tokens: 256, overlap_tokens: 0 }
    }
}

#[derive(Serialize)]
pub struct Chunk {
    text: String,
    /// The headings that it stands under, outermost first.
    headings: Vec<String>,
    /// Offsets into the whole text, in bytes of UTF-8.
    start: usize,
    end: usize,
    tokens: usize,
}

pub struct Chunker {
    config: Config,
    model: TextModel,
}

#[stage(name = "chunk")]
impl Chunker {
    fn new(config: Config) -> Result<Self> {
        if config.max_tokens < 16 || config.overlap_tokens > config.max_tokens / 4 {
            bail!("`max_tokens` must be at least 16, and `overlap_tokens` at most a quarter of it");
        }
        Ok(Self { model: TextModel::new(&config.model), config })
    }

    /// `text` may also be a file in UTF-8.
    fn run(&mut self, text: Value) -> Result<Vec<Chunk>> {
        let text = match text {
            Value::Blob(file) => Value::Text(String::from_utf8(file.read_all())?),
            text => text,
        };
        Ok(chunks(crate::text_of(&text)?, self.model.tokenizer()?, &self.config))
    }
}

/// How good a place is for a cut, from worst to best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Gap {
    None,
    Word,
    Sentence,
    Line,
    Paragraph,
    Section,
}

/// A piece of text that no token crosses, so that a chunk's token count is the sum over its units.
struct Unit {
    bytes: Range<usize>,
    tokens: usize,
    before: Gap,
}

struct Heading<'a> {
    offset: usize,
    level: usize,
    title: &'a str,
}

fn chunks(text: &str, tokenizer: &Tokenizer, config: &Config) -> Vec<Chunk> {
    let (units, headings) = units(text, tokenizer);
    let mut headings = headings.iter().peekable();
    let mut trail: Vec<&Heading<'_>> = Vec::new();
    let (mut chunks, mut first) = (Vec::new(), 0);
    while first < units.len() {
        let next = first + length(&units[first..], config.max_tokens - SPECIAL_TOKENS);
        let (start, end) = (units[first].bytes.start, units[next - 1].bytes.end);
        // Headings that follow one another all belong to the text below them.
        let mut reach = start;
        while let Some(heading) = headings.next_if(|heading| heading.offset <= reach) {
            trail.retain(|outer| outer.level < heading.level);
            trail.push(heading);
            let after = text[heading.offset..].split_once('\n').map_or("", |(_, after)| after);
            reach = reach.max((text.len() - after.trim_start().len()).min(end - 1));
        }
        chunks.push(Chunk {
            text: text[start..end].to_owned(),
            headings: trail.iter().map(|heading| heading.title.to_owned()).collect(),
            start,
            end,
            tokens: tokenizer.count(&text[start..end]) + SPECIAL_TOKENS,
        });
        let continues = units.get(next).is_some_and(|unit| unit.before != Gap::Section);
        first = next
            - if continues { overlap(&units[first + 1..next], config.overlap_tokens) } else { 0 };
    }
    chunks
}

/// How many of `units` the next chunk takes: at least one.
fn length(units: &[Unit], budget: usize) -> usize {
    let mut tokens = units[0].tokens;
    let mut best = None;
    for (count, unit) in units.iter().enumerate().skip(1) {
        // A very short section joins the next, since alone it would say too little.
        if unit.before == Gap::Section && tokens >= budget / 8 {
            return count;
        }
        if tokens >= budget / 2 {
            best = best.max(Some((unit.before, count)));
        }
        tokens += unit.tokens;
        if tokens > budget {
            return best.map_or(count, |(_, count)| count);
        }
    }
    units.len()
}

/// How many units from the end fit `budget`, beginning at a word if there is one.
fn overlap(units: &[Unit], budget: usize) -> usize {
    let (mut tokens, mut best) = (0, (false, 0));
    for (count, unit) in (1..).zip(units.iter().rev()) {
        tokens += unit.tokens.max(1);
        if tokens > budget {
            break;
        }
        best = best.max((unit.before >= Gap::Word, count));
    }
    best.1
}

fn units<'a>(text: &'a str, tokenizer: &Tokenizer) -> (Vec<Unit>, Vec<Heading<'a>>) {
    let (mut units, mut headings) = (Vec::new(), Vec::new());
    let (mut offset, mut in_code, mut after_heading) = (0, false, false);
    let mut before = Gap::Section;
    for line in text.split_inclusive('\n') {
        in_code ^= line.starts_with("```");
        if line.trim().is_empty() {
            before = before.max(Gap::Paragraph);
        } else {
            let heading = heading(line, offset).filter(|_| !in_code);
            // A heading stays with what follows it.
            before = match (after_heading, &heading) {
                (true, _) => Gap::Word,
                (false, Some(_)) => Gap::Section,
                (false, None) => before,
            };
            after_heading = heading.is_some();
            headings.extend(heading);
            for (bytes, gap) in pieces(line) {
                let tokens = tokenizer.count(&line[bytes.clone()]);
                let before = std::mem::replace(&mut before, Gap::None).max(gap);
                units.push(Unit {
                    bytes: offset + bytes.start..offset + bytes.end,
                    tokens,
                    before,
                });
            }
            before = Gap::Line;
        }
        offset += line.len();
    }
    (units, headings)
}

fn heading(line: &str, offset: usize) -> Option<Heading<'_>> {
    let (marks, title) = line.split_once(' ')?;
    let is_heading = (1..=6).contains(&marks.len()) && marks.bytes().all(|mark| mark == b'#');
    is_heading.then(|| Heading { offset, level: marks.len(), title: title.trim() })
}

/// Splits a line at whitespace, and after each punctuation mark or ideograph. Gives each piece's
/// byte range and the kind of break before it.
fn pieces(line: &str) -> Vec<(Range<usize>, Gap)> {
    let mut pieces: Vec<(Range<usize>, Gap)> = Vec::new();
    let (mut gap, mut ends_sentence) = (Some(Gap::None), false);
    for (at, c) in line.char_indices() {
        if c.is_whitespace() {
            gap = Some(if ends_sentence { Gap::Sentence } else { Gap::Word });
            continue;
        }
        match (gap, pieces.last_mut()) {
            (None, Some((piece, _))) => piece.end = at + c.len_utf8(),
            _ => pieces.push((at..at + c.len_utf8(), gap.unwrap_or(Gap::None))),
        }
        ends_sentence = ".!?؟।。！？".contains(c) || (ends_sentence && "\"'”’)]".contains(c));
        gap = match c {
            '。' | '！' | '？' => Some(Gap::Sentence),
            _ => (is_punctuation(c) || is_ideograph(c)).then_some(Gap::None),
        };
    }
    pieces
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tokenizer::tests::small;

    fn cut(text: &str, overlap_tokens: usize) -> Vec<Chunk> {
        chunks(text, &small(), &Config { max_tokens: 18, overlap_tokens, ..Config::default() })
    }

    fn texts(chunks: &[Chunk]) -> Vec<&str> {
        chunks.iter().map(|chunk| chunk.text.as_str()).collect()
    }

    #[test]
    fn sections_are_kept_apart_under_their_headings() {
        let chunks = cut("# A\n\n## B\n\nx y\n\n## C\n\nz\n```\n# code\n```\n", 4);
        assert_eq!(texts(&chunks), ["# A\n\n## B\n\nx y", "## C\n\nz\n```\n# code\n```"]);
        assert_eq!(chunks[0].headings, ["A", "B"]);
        assert_eq!(chunks[1].headings, ["A", "C"]);
    }

    #[test]
    fn a_long_paragraph_is_cut_between_sentences() {
        let text = "a b c d e f g h i. j k l m n o p q r.";
        assert_eq!(texts(&cut(text, 0)), ["a b c d e f g h i.", "j k l m n o p q r."]);
        assert_eq!(texts(&cut(text, 3)), ["a b c d e f g h i.", "h i. j k l m n o p q r."]);
    }

    #[test]
    fn text_without_spaces_fits_and_nothing_is_lost() {
        let text = "字".repeat(50) + &"a-".repeat(40);
        let chunks = cut(&text, 0);
        assert!(chunks.iter().all(|chunk| chunk.tokens <= 18));
        assert_eq!(texts(&chunks).concat(), text);
        assert!(cut(" \n\n", 0).is_empty());
    }
}
