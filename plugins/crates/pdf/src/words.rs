//! Groups glyphs into words.
//!
//! A PDF need not contain space characters, so the gaps between glyphs decide too. The glyphs, in
//! drawing order, are first cut into *strips* that share a baseline and direction. Each strip is
//! then cut at its spaces and wide gaps. An *em* is the font size.

use hayro::hayro_interpret::hayro_cmap::BfString;
use rayorch_page::script::{is_right_to_left, is_unspaced};
use rayorch_page::{Rect, Word};

use crate::spelling;

/// The narrowest gap between words, in ems. Kerning stays below it.
const WORD_GAP: f32 = 0.13;
/// The share of an em that lies above the baseline.
const ASCENT: f32 = 0.8;

/// A glyph, in axes turned so that its text runs from left to right.
pub struct Glyph {
    pub text: BfString,
    pub start: f32,
    pub baseline: f32,
    pub advance: f32,
    pub size: f32,
    pub angle: u16,
    pub weight: u16,
    pub furniture: bool,
    pub invisible: bool,
}

impl Glyph {
    pub fn end(&self) -> f32 {
        self.start + self.advance
    }

    pub fn first_char(&self) -> char {
        match &self.text {
            BfString::Char(c) => *c,
            BfString::String(text) => text.trim().chars().next().unwrap_or(' '),
        }
    }

    pub fn write(&self, text: &mut String) {
        match &self.text {
            BfString::Char(c) => text.push(*c),
            BfString::String(more) => text.push_str(more),
        }
    }

    pub fn is_right_to_left(&self) -> bool {
        match &self.text {
            BfString::Char(c) => is_right_to_left(*c),
            BfString::String(text) => text.ends_with(is_right_to_left),
        }
    }

    fn is_space(&self) -> bool {
        self.first_char().is_whitespace()
    }

    /// The space between the two, whichever comes first, in ems.
    fn gap(&self, other: &Self) -> f32 {
        (other.start - self.end()).max(self.start - other.end()) / self.size.max(other.size)
    }

    fn shares_line(&self, next: &Self) -> bool {
        let (small, large) = (self.size.min(next.size), self.size.max(next.size));
        self.angle == next.angle
            && self.furniture == next.furniture
            && large < 2.1 * small
            && (self.baseline - next.baseline).abs() < 0.6 * large
            && self.gap(next) < 1.5
    }

    /// Whether `next` is this glyph drawn again, to fake bold or a shadow.
    fn is_repeated_by(&self, next: &Self) -> bool {
        self.text == next.text && (self.start - next.start).abs() < 0.3 * self.advance
    }
}

pub fn from_glyphs(glyphs: &[Glyph]) -> Vec<Word> {
    let mut words = Vec::new();
    let mut letters: Vec<&Glyph> = Vec::new();
    for strip in glyphs.chunk_by(Glyph::shares_line) {
        let widest_gap = WORD_GAP + letter_spacing(strip);
        let monospace = is_monospace(strip);
        let (mut after_space, mut start, mut end) = (false, 0.0_f32, 0.0_f32);
        for glyph in strip {
            if glyph.is_space() {
                after_space = true;
                continue;
            }
            if let Some(last) = letters.last() {
                if last.is_repeated_by(glyph) {
                    continue;
                }
                let gap = (glyph.start - end).max(start - glyph.end()) / glyph.size.max(last.size);
                let unspaced = is_unspaced(last.first_char()) && is_unspaced(glyph.first_char());
                // A space character with no visible gap is ignored, except in a scan's invisible
                // OCR layer.
                let spaced = after_space && (gap > 0.03 || glyph.invisible);
                if spaced || gap > if unspaced { 0.6 } else { widest_gap } {
                    words.extend(word(&mut letters, monospace));
                }
            }
            if letters.is_empty() {
                (start, end) = (glyph.start, glyph.end());
            }
            (after_space, start, end) = (false, start.min(glyph.start), end.max(glyph.end()));
            letters.push(glyph);
        }
        words.extend(word(&mut letters, monospace));
    }
    words
}

/// Estimates the extra space between letters, in ems, so that a letter-spaced heading is not cut
/// into single letters.
fn letter_spacing(strip: &[Glyph]) -> f32 {
    let gaps = || {
        let letters = |pair: &&[Glyph]| pair.iter().all(|glyph| glyph.first_char().is_alphabetic());
        strip.windows(2).filter(letters).map(|pair| pair[0].gap(&pair[1]))
    };
    if gaps().take(3).any(|gap| gap < 0.02) {
        return 0.0;
    }
    let mut gaps: Vec<f32> = gaps().collect();
    gaps.sort_by(f32::total_cmp);
    gaps.get(gaps.len() / 3)
        .copied()
        .filter(|gap| gaps.len() >= 3 && (0.0..0.5).contains(gap))
        .unwrap_or(0.0)
}

/// Whether all glyphs have the same width. Digits do in most fonts, so the strip must also hold a
/// character that is usually narrow.
fn is_monospace(strip: &[Glyph]) -> bool {
    let inked = || strip.iter().filter(|glyph| !glyph.is_space());
    let Some(first) = inked().next() else { return false };
    inked().all(|glyph| (glyph.advance - first.advance).abs() < 0.01 * first.size)
        && (0.45..0.7).contains(&(first.advance / first.size))
        && inked().any(|glyph| "iljtfrI.,:;()[]{}/'".contains(glyph.first_char()))
        && !first.invisible
}

/// Makes a word of `letters`, and empties it.
fn word(letters: &mut Vec<&Glyph>, monospace: bool) -> Option<Word> {
    // The largest glyph gives the baseline, so that a superscript does not lift the word.
    let main = *letters.iter().rev().max_by(|a, b| a.size.total_cmp(&b.size))?;
    let start = letters.iter().map(|glyph| glyph.start).fold(f32::MAX, f32::min);
    let end = letters.iter().map(|glyph| glyph.end()).fold(f32::MIN, f32::max);
    let top = main.baseline - ASCENT * main.size;
    let weights = letters.iter().map(|glyph| u32::from(glyph.weight)).filter(|&weight| weight > 0);
    let weight = weights.clone().sum::<u32>().checked_div(weights.count() as u32).unwrap_or(0);

    // Some writers give one glyph the text of a whole shaped run, and the others none.
    if letters
        .iter()
        .any(|glyph| matches!(&glyph.text, BfString::String(it) if it.chars().count() > 3))
    {
        letters.retain(|glyph| glyph.first_char() != char::REPLACEMENT_CHARACTER);
    }
    let text = if letters.iter().any(|glyph| glyph.is_right_to_left()) {
        spelling::right_to_left(letters)
    } else {
        spelling::left_to_right(letters)
    };
    letters.clear();
    (!text.is_empty()).then(|| Word {
        text,
        rect: on_page(Rect::new(start, top, end, top + main.size), main.angle),
        size: main.size,
        weight: weight as u16,
        angle: main.angle,
        monospace,
        scanned: main.invisible,
        furniture: main.furniture,
    })
}

fn on_page(rect: Rect, angle: u16) -> Rect {
    if angle == 0 {
        return rect;
    }
    let (sin, cos) = f32::from(angle).to_radians().sin_cos();
    let corner = |along: f32, across: f32| {
        let (x, y) = (along * cos - across * sin, along * sin + across * cos);
        Rect::new(x, y, x, y)
    };
    let edge = |across| corner(rect.left, across).union(corner(rect.right, across));
    edge(rect.top).union(edge(rect.bottom))
}
