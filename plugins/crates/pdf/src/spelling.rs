//! Converts a word's glyphs to Unicode text: attaches accents, puts right-to-left scripts in
//! logical order, and expands ligatures.

use unicode_normalization::UnicodeNormalization;

use crate::words::Glyph;

pub fn left_to_right(letters: &[&Glyph]) -> String {
    let mut text = String::with_capacity(letters.len());
    let mut waiting_accent = None;
    for (index, glyph) in letters.iter().enumerate() {
        // TeX draws an accent as a glyph of its own, over the letter before or after it.
        if let Some(accent) = combining(glyph.first_char()) {
            let middle = glyph.start + glyph.advance / 2.0;
            let is_under = |other: &&Glyph| (other.start..other.end()).contains(&middle);
            if letters.get(index + 1).is_some_and(is_under) {
                waiting_accent = Some(accent);
                continue;
            }
            if letters[..index].last().is_some_and(is_under) {
                text.push(accent);
                continue;
            }
        }
        match (waiting_accent, glyph.first_char()) {
            (Some(_), 'ı') => text.push('i'),
            _ => glyph.write(&mut text),
        }
        text.extend(waiting_accent.take());
    }
    normalised(text)
}

/// Spells a right-to-left word in logical order. Numbers and Latin letters inside it keep their
/// left-to-right order.
pub fn right_to_left(letters: &mut [&Glyph]) -> String {
    let middle = |glyph: &Glyph| glyph.start + glyph.advance / 2.0;
    letters.sort_by(|a, b| middle(b).total_cmp(&middle(a)));
    let runs_forward = |glyph: &&Glyph| glyph.first_char().is_alphanumeric();
    for run in letters.split_mut(|glyph| glyph.is_right_to_left()) {
        if let (Some(first), Some(last)) =
            (run.iter().position(runs_forward), run.iter().rposition(runs_forward))
        {
            run[first..=last].reverse();
        }
    }
    let mut text = String::new();
    letters.iter().for_each(|glyph| glyph.write(&mut text));
    normalised(text)
}

fn combining(accent: char) -> Option<char> {
    Some(match accent {
        '`' => '\u{300}',
        '´' => '\u{301}',
        'ˆ' => '\u{302}',
        '˜' => '\u{303}',
        '¯' => '\u{304}',
        '˘' => '\u{306}',
        '˙' => '\u{307}',
        '¨' => '\u{308}',
        '˚' => '\u{30a}',
        '˝' => '\u{30b}',
        'ˇ' => '\u{30c}',
        '¸' => '\u{327}',
        '˛' => '\u{328}',
        _ => return None,
    })
}

/// Undoes ligatures and positional forms, but keeps superscripts, fractions and wide forms.
fn normalised(text: String) -> String {
    if text.bytes().all(|byte| byte.is_ascii_graphic()) {
        return text;
    }
    let mut plain = String::with_capacity(text.len());
    for c in text.trim().chars() {
        match c {
            '\u{fb00}'..='\u{fdff}' | '\u{fe70}'..='\u{fefc}' | '\u{2f00}'..='\u{2fdf}' => {
                plain.extend([c].into_iter().nfkc());
            }
            // The private codes of the bullets in Symbol and Wingdings.
            '\u{f0b7}' | '\u{f0a7}' | '\u{f0d8}' | '\u{f076}' | '\u{f06c}' | '\u{f06e}'
            | '\u{f0fc}' => plain.push('•'),
            '\u{ad}' => plain.push('-'),
            // The tatweel only stretches an Arabic word to fill its line.
            '\u{200b}' | '\u{feff}' | '\u{640}' => {}
            _ if c.is_whitespace() => plain.push(' '),
            _ if c.is_control() => plain.push(char::REPLACEMENT_CHARACTER),
            _ => plain.push(c),
        }
    }
    plain.nfc().collect::<String>().replace("‘‘", "“").replace("’’", "”")
}

/// Decodes a PDF text string, unless it is in the legacy encoding and goes beyond ASCII.
pub fn text_string(bytes: &[u8]) -> Option<String> {
    match bytes {
        [0xfe, 0xff, units @ ..] => {
            let units = units.as_chunks().0.iter().map(|&unit| u16::from_be_bytes(unit));
            char::decode_utf16(units).collect::<Result<_, _>>().ok()
        }
        [0xef, 0xbb, 0xbf, text @ ..] => String::from_utf8(text.to_vec()).ok(),
        _ => bytes.is_ascii().then(|| String::from_utf8_lossy(bytes).into_owned()),
    }
}
