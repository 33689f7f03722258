//! Splits a text into the [`Unit`]s that chunks are made of: words, marks and ideographs.

use std::ops::Range;

use rayorch_sdk::Result;
use unicode_properties::{GeneralCategoryGroup, UnicodeGeneralCategory};

/// Gives the byte offset at which each token of a text ends, without start and end tokens.
pub type Tokenize<'a> = &'a dyn Fn(&str) -> Result<Vec<usize>>;

/// How good a place is for a cut, from worst to best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Gap {
    None,
    Word,
    Sentence,
    Line,
    Paragraph,
    Section,
}

/// A piece of text that a chunk takes whole, and the number of tokens that end in it.
pub struct Unit {
    pub bytes: Range<usize>,
    pub tokens: usize,
    pub before: Gap,
}

pub struct Heading<'a> {
    pub offset: usize,
    pub level: usize,
    pub title: &'a str,
}

/// A word of over `most_tokens` is split between its tokens.
pub fn units<'a>(
    text: &'a str,
    tokenize: Tokenize<'_>,
    most_tokens: usize,
) -> Result<(Vec<Unit>, Vec<Heading<'a>>)> {
    let ends = token_ends(text, tokenize)?;
    let mut ends = &ends[..];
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
                let bytes = offset + bytes.start..offset + bytes.end;
                let own;
                (own, ends) = ends.split_at(ends.partition_point(|&end| end <= bytes.end));
                let before = std::mem::replace(&mut before, Gap::None).max(gap);
                let unit = Unit { bytes, tokens: own.len(), before };
                if own.len() > most_tokens {
                    units.extend(by_token(unit, own));
                } else {
                    units.push(unit);
                }
            }
            before = Gap::Line;
        }
        offset += line.len();
    }
    Ok((units, headings))
}

/// Where each token of `text` ends, in order. The host takes only so much text at once.
fn token_ends(text: &str, tokenize: Tokenize<'_>) -> Result<Vec<usize>> {
    const PART_BYTES: usize = 64 << 10;
    let (mut ends, mut offset) = (Vec::new(), 0);
    while offset < text.len() {
        let part = head(&text[offset..], PART_BYTES);
        ends.extend(tokenize(part)?.into_iter().map(|end| offset + part.ceil_char_boundary(end)));
        offset += part.len();
    }
    Ok(ends)
}

/// The start of `text`, of at most `bytes`, which ends with a whole word if it can. It is not
/// empty, unless `text` is or `bytes` is below 4.
pub fn head(text: &str, bytes: usize) -> &str {
    if text.len() <= bytes {
        return text;
    }
    let head = &text[..text.floor_char_boundary(bytes)];
    head.rfind(char::is_whitespace).filter(|&at| at > 0).map_or(head, |at| &head[..at])
}

/// Splits a unit at the `ends` of its tokens. Several tokens may spell one character.
fn by_token(whole: Unit, ends: &[usize]) -> Vec<Unit> {
    let Unit { bytes: Range { mut start, end: last }, mut before, .. } = whole;
    let mut units = Vec::new();
    for same in ends.chunk_by(usize::eq) {
        // A token for the space before the word ends before it, and belongs to no part.
        if same[0] > start {
            let before = std::mem::replace(&mut before, Gap::None);
            units.push(Unit { bytes: start..same[0], tokens: same.len(), before });
            start = same[0];
        }
    }
    if start < last {
        units.push(Unit { bytes: start..last, tokens: 0, before });
    }
    units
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

fn is_punctuation(c: char) -> bool {
    if c.is_ascii() {
        return c.is_ascii_punctuation();
    }
    c.general_category_group() == GeneralCategoryGroup::Punctuation
}

pub fn is_ideograph(c: char) -> bool {
    matches!(
        u32::from(c),
        0x3400..=0x4dbf | 0x4e00..=0x9fff | 0xf900..=0xfaff | 0x2_0000..=0x2_a6df
            | 0x2_a700..=0x2_b81f | 0x2_b920..=0x2_ceaf | 0x2_f800..=0x2_fa1f
    )
}
