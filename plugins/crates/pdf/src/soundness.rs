//! Decides whether a page's text layer matches what the page shows, and so whether it needs OCR.

use rayorch_page::Word;

use crate::collect::Drawn;

/// A page with less text than this, in characters or as a share of its area, may be a scan whose
/// only real text is a stamp.
const STAMP_CHARS: usize = 200;
const STAMP_SHARE: f32 = 0.04;
/// With fewer words than this, their spelling is not used to detect garbage.
const MIN_SAMPLE_WORDS: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Soundness {
    /// The layer holds the page's text, or the page is blank.
    Sound,
    /// What the layer holds is right, but more may be in images or outlines.
    Incomplete,
    /// The fonts do not say which characters they draw, or say it wrongly.
    Garbage,
}

pub fn judge(words: &[Word], drawn: &Drawn, page_area: f32) -> Soundness {
    if is_garbage(words) {
        return Soundness::Garbage;
    }
    let image_share = drawn.graphics.image_area / page_area;
    let chars = drawn.glyphs.len();
    let text_share = words.iter().map(|word| word.rect.area()).sum::<f32>() / page_area;
    let incomplete = if words.is_empty() {
        image_share > 0.005 || drawn.graphics.letter_shapes >= 3
    } else {
        let sparse = chars < STAMP_CHARS || text_share < STAMP_SHARE;
        sparse && (image_share > 0.5 || drawn.graphics.letter_shapes > 100 + 2 * chars)
    };
    if incomplete { Soundness::Incomplete } else { Soundness::Sound }
}

fn is_garbage(words: &[Word]) -> bool {
    let (mut chars, mut unknown) = (0, 0);
    for c in words.iter().flat_map(|word| word.text.chars()) {
        chars += 1;
        unknown += usize::from(matches!(c, char::REPLACEMENT_CHARACTER | '\u{e000}'..='\u{f8ff}'));
    }
    let (mut judged, mut implausible) = (0, 0);
    for verdict in words.iter().filter_map(|word| is_plausible(&word.text)) {
        judged += 1;
        implausible += usize::from(!verdict);
    }
    unknown * 5 > chars || (judged >= MIN_SAMPLE_WORDS && implausible * 5 > judged * 2)
}

/// Whether `word` looks like a word of some language in the Latin script. Returns `None` for short
/// words, numbers and other scripts.
fn is_plausible(word: &str) -> Option<bool> {
    let core = word.trim_matches(|c: char| c.is_ascii_punctuation());
    let letters = core.chars().filter(|c| c.is_alphabetic()).count();
    if letters < 4 || core.chars().any(|c| c > '\u{24f}' && c.is_alphabetic()) {
        return None;
    }
    let has_vowel =
        core.chars().any(|c| "aeiouyAEIOUY".contains(c) || (!c.is_ascii() && c.is_alphabetic()));
    let odd = core
        .chars()
        .filter(|c| matches!(c, '\\' | '^' | '`' | '|' | '~' | '\u{a1}'..='\u{bf}'))
        .count();
    let accented = core.chars().filter(|c| ('\u{c0}'..='\u{ff}').contains(c)).count();
    Some(has_vowel && odd == 0 && accented * 4 < letters * 3)
}
