//! Brings the text layer and OCR's lines into one list of words, on a page that stands upright.

use rayorch_page::script::is_unspaced;
use rayorch_page::{Layer, Line, Rect, Word};

use crate::{median, ratio, text};

/// Text within this many degrees of horizontal or vertical is treated as exactly so.
const SKEW_DEGREES: u16 = 8;
/// OCR's font sizes are estimates. Two whose ratio is below this are treated as equal.
const SIZE_NOISE: f32 = 1.3;
/// The share of a word's box that lies below its baseline.
const DESCENT: f32 = 0.2;

/// Rotates `layer` by `turns` clockwise quarter turns or, given `None`, by the number that makes
/// most of its text horizontal. Returns the layer and the turns applied. Unreadable words are
/// removed.
pub fn upright(mut layer: Layer, turns: Option<u8>) -> (Layer, u8) {
    layer.words.retain(|word| {
        word.size > 0.0
            && word.rect.area().is_finite()
            && word.text.contains(|c| c != char::REPLACEMENT_CHARACTER)
    });
    let mut votes = [0; 4];
    for word in &mut layer.words {
        let quarter = (word.angle % 360 + 45) / 90;
        if (word.angle % 360).abs_diff(quarter * 90) <= SKEW_DEGREES {
            word.angle = quarter % 4 * 90;
            votes[usize::from((4 - quarter) % 4)] += word.text.len();
        }
    }
    let by_layer = (0..4_u8).rev().max_by_key(|&turns| votes[usize::from(turns)]).unwrap_or(0);
    let turns = turns.unwrap_or(by_layer) % 4;

    let (width, height) = (layer.width, layer.height);
    let rects = layer.words.iter_mut().map(|word| &mut word.rect);
    for rect in rects.chain(&mut layer.rules).chain(&mut layer.pictures) {
        *rect = rect.turned(turns, width, height);
    }
    for word in &mut layer.words {
        word.angle = (word.angle % 360 + 90 * u16::from(turns)) % 360;
    }
    if turns % 2 == 1 {
        (layer.width, layer.height) = (height, width);
    }
    even_out(&mut layer.words);
    (layer, turns)
}

/// Evens out the font sizes of a scan's invisible text layer, in which each word is stretched to
/// fit the picture. Each line gets one size, and most lines get the same one.
fn even_out(words: &mut [Word]) {
    let is_hidden = |word: &Word| word.scanned && word.angle == 0;
    let size_of = |words: &[Word]| {
        median(words.iter().filter(|it| is_hidden(it)).map(|it| (it.size, it.text.len())))
    };
    let Some(body) = size_of(words) else { return };
    let baseline = |word: &Word| word.rect.bottom - DESCENT * word.size;
    let same_line = |a: &Word, b: &Word| {
        is_hidden(a) && is_hidden(b) && (baseline(a) - baseline(b)).abs() < 0.5 * body
    };
    for line in words.chunk_by_mut(same_line) {
        let Some(size) = size_of(line) else { continue };
        let too_short = line.iter().map(|word| word.text.len()).sum::<usize>() < 4;
        let size = if too_short || ratio(size, body) < SIZE_NOISE { body } else { size };
        for word in line {
            let bottom = baseline(word) + DESCENT * size;
            (word.size, word.rect) = (size, Rect { top: bottom - size, bottom, ..word.rect });
        }
    }
}

/// Adds OCR's `lines` to the text layer's `words`. The text layer is more accurate, so a line is
/// added only if the layer has under half of its text. It then replaces the words under it.
pub fn add_lines(words: &mut Vec<Word>, lines: &[Line]) {
    let mut read = Vec::new();
    for line in lines.iter().filter(|line| !line.text.trim().is_empty()) {
        let covered = words.iter().filter(|word| line.rect.holds_center_of(word.rect));
        if 2 * covered.map(|word| text::length(&word.text)).sum::<usize>()
            < text::length(&line.text)
        {
            read.push(word_of(line));
        }
    }
    words.retain(|word| !read.iter().any(|line| line.rect.holds_center_of(word.rect)));
    let body = median(read.iter().map(|word| (word.size, word.text.len()))).unwrap_or_default();
    for mut word in read {
        if ratio(word.size, body) < SIZE_NOISE {
            word.size = body;
        }
        if word.angle == 0 {
            let middle = word.rect.center_y();
            word.rect = Rect {
                top: middle - word.size / 2.0,
                bottom: middle + word.size / 2.0,
                ..word.rect
            };
        }
        words.push(word);
    }
}

/// Converts an OCR line to one `Word`. The box's height overstates the font size, since it includes
/// a margin and grows with skew, so the size is also capped by the width per character.
fn word_of(line: &Line) -> Word {
    let text = line.text.trim();
    let ems_of = |c: char| match c {
        _ if is_unspaced(c) => 1.0,
        _ if c.is_uppercase() => 0.65,
        _ => 0.43,
    };
    let ems: f32 = text.chars().map(ems_of).sum();
    let vertical = ems > 1.5 && line.rect.height() > 1.5 * line.rect.width();
    let (long, short) = (line.rect.width(), line.rect.height());
    let (long, short) = if vertical { (short, long) } else { (long, short) };
    let size = (short / 1.1).min(long / ems).max(1.0);
    let margin = (0.15 * size).min(line.rect.width() / 4.0);
    let rect = Rect { left: line.rect.left + margin, right: line.rect.right - margin, ..line.rect };
    Word {
        text: text.to_owned(),
        rect,
        size,
        angle: if vertical { 90 } else { 0 },
        scanned: true,
        ..Word::default()
    }
}
