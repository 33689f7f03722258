//! Tests and joins on plain strings, with no geometry: list markers, section numbers, captions,
//! sentence ends, and appending a word or a line.

use rayorch_page::script::{is_right_to_left, is_unspaced};

/// Replaces a hyphen at the end of a line. Once the whole document is known, it becomes a real
/// hyphen or is removed.
pub const LINE_END_HYPHEN: char = '\u{ad}';

const BULLETS: &str = "•◦▪▫●○■□◆◇‣⁃∙·►▶➢➤✓✔❖";
/// These start list items too, but also lines of dialogue and formulas.
const DASHES: &str = "-–*";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Marker {
    Bullet,
    Dash,
    /// `1.`, `(a)`, `iv)` or `[12]`.
    Ordinal,
}

/// The list marker that `text` starts with, and what follows it.
pub fn marker(text: &str) -> Option<(Marker, &str)> {
    if let Some(rest) = text.strip_prefix(|c| BULLETS.contains(c)) {
        return Some((Marker::Bullet, rest.trim_start()));
    }
    let (head, rest) = text.split_once(' ').unwrap_or((text, ""));
    if head.chars().count() == 1 && DASHES.contains(head) {
        return Some((Marker::Dash, rest));
    }
    let label = match head.strip_prefix('[') {
        Some(inner) => inner.strip_suffix(']')?,
        None => {
            head.strip_suffix(')').map(|it| it.trim_start_matches('(')).or(head.strip_suffix('.'))?
        }
    };
    let is_ordinal = match label.as_bytes() {
        [] => false,
        [letter] if letter.is_ascii_lowercase() => true,
        label => {
            label.len() <= 3
                && (label.iter().all(u8::is_ascii_digit)
                    || label.iter().all(|c| b"ivx".contains(c)))
        }
    };
    is_ordinal.then_some((Marker::Ordinal, rest))
}

/// How many parts the section number that `text` starts with has: 2 for `3.1 Method`.
pub fn section_depth(text: &str) -> Option<usize> {
    let (number, title) = text.split_once(' ')?;
    let parts = || number.trim_end_matches('.').split('.');
    let is_part =
        |part: &str| (1..=2).contains(&part.len()) && part.bytes().all(|c| c.is_ascii_digit());
    let titled = title.starts_with(|c: char| c.is_alphabetic() && !c.is_lowercase());
    (parts().all(is_part) && titled).then(|| parts().count())
}

pub fn is_caption(text: &str) -> bool {
    const NAMES: [&str; 14] = [
        "figure",
        "fig",
        "table",
        "tab",
        "tabelle",
        "tableau",
        "tabla",
        "tabela",
        "figura",
        "abbildung",
        "abb",
        "рис",
        "图",
        "表",
    ];
    let end = text.find(|c: char| !c.is_alphabetic()).unwrap_or(text.len());
    let label = text[end..].trim_start_matches(['.', ' ']);
    let mut words = label.split(' ');
    // "Table 2 shows" starts a sentence, not a caption, so the word after the number must not be in
    // lower case.
    end <= 12
        && NAMES.contains(&text[..end].to_lowercase().as_str())
        && words.next().is_some_and(|it| {
            it.contains(|c: char| c.is_ascii_digit()) || it.starts_with(['I', 'V', 'X'])
        })
        && !words.next().is_some_and(starts_lowercase)
}

pub fn ends_sentence(text: &str) -> bool {
    let bare = text.trim_end_matches(['"', '\'', '”', '’', ')', '»', '」', '*']);
    // A note's number may follow the full stop.
    let before_note = bare.trim_end_matches(|c: char| c.is_ascii_digit());
    bare.ends_with(['.', '!', '?', ':', '。', '！', '？', '：', '؟'])
        || before_note.strip_suffix('.').is_some_and(|it| it.ends_with(char::is_alphabetic))
}

pub fn starts_lowercase(text: &str) -> bool {
    text.starts_with(char::is_lowercase)
}

pub fn ends_in_hyphen(text: &str) -> bool {
    text.strip_suffix(['-', '‐', '¬']).is_some_and(|rest| rest.ends_with(char::is_alphanumeric))
}

/// Whether `text` is a number such as a table holds: `12.5%`, `(3)`, `4.2B`.
pub fn is_numeric(text: &str) -> bool {
    let digits = text.chars().filter(|c| c.is_numeric()).count();
    digits > 0 && digits >= text.chars().filter(|c| c.is_alphabetic()).count()
}

pub fn is_mathematical(text: &str) -> bool {
    text.contains(|c| c == '=' || (('\u{2200}'..='\u{22ff}').contains(&c) && !"−∗⋆∼≤≥".contains(c)))
}

pub fn reads_right_to_left<'a>(texts: impl IntoIterator<Item = &'a str>) -> bool {
    let letters = texts.into_iter().flat_map(str::chars).filter(|c| c.is_alphabetic());
    letters.map(|c| if is_right_to_left(c) { 1 } else { -1 }).sum::<isize>() > 0
}

/// The length of `text` in Latin letters: a Chinese character takes the room of two.
pub fn length(text: &str) -> usize {
    if text.is_ascii() {
        text.len()
    } else {
        text.chars().map(|c| 1 + usize::from(is_unspaced(c))).sum()
    }
}

pub fn push_word(text: &mut String, word: &str) {
    let unspaced = text.ends_with(is_unspaced) && word.starts_with(is_unspaced);
    if !text.is_empty() && !unspaced {
        text.push(' ');
    }
    text.push_str(word);
}

/// Continues `text` with the line that follows it.
pub fn push_line(text: &mut String, line: &str) {
    let last_word = text.rsplit(' ').next().unwrap_or_default();
    let in_address = last_word.contains("://") || last_word.starts_with("www.");
    let suspended = ["and ", "or ", "und ", "oder "].iter().any(|word| line.starts_with(word));
    if ends_in_hyphen(text) && !suspended {
        if !in_address && line.starts_with(char::is_alphabetic) {
            text.pop();
            text.push(LINE_END_HYPHEN);
        }
        text.push_str(line);
    } else if (last_word.len() > 3 && last_word.ends_with(['—', '–']))
        || (in_address
            && last_word.ends_with(['/', '_', '='])
            && !line.starts_with(char::is_uppercase))
    {
        text.push_str(line);
    } else {
        push_word(text, line);
    }
}
