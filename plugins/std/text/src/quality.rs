//! The `quality` stage: cheap checks that reject text that is too short, garbled, repetitive or
//! mostly not letters. None of them assumes a language.

use std::collections::HashSet;

use rayorch_sdk::{Result, Value, bail, stage};
use serde::Deserialize;
use unicode_properties::{GeneralCategory, GeneralCategoryGroup, UnicodeGeneralCategory};

/// Repeats are counted in runs of this many words.
const PHRASE_WORDS: usize = 4;

#[derive(Deserialize)]
#[serde(default)]
pub struct Limits {
    min_words: usize,
    /// The share of letters among the characters that are not spaces.
    min_letters: f64,
    /// The share of control, replacement, private-use and unassigned characters, as a broken font
    /// gives.
    max_garbage: f64,
    /// The share of phrases that have occurred before.
    max_repeated: f64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { min_words: 8, min_letters: 0.5, max_garbage: 0.02, max_repeated: 0.5 }
    }
}

pub struct Quality(Limits);

#[stage(outputs(keep, rejected))]
impl Quality {
    fn new(limits: Limits) -> Result<Self> {
        let shares = [limits.min_letters, limits.max_garbage, limits.max_repeated];
        if !shares.iter().all(|share| (0.0..=1.0).contains(share)) {
            bail!("`min_letters`, `max_garbage` and `max_repeated` must be from 0 to 1");
        }
        Ok(Self(limits))
    }

    /// `rejected` is empty, or holds the text with its `reason`, to be expanded into a sink.
    fn run(&mut self, text: Value) -> Result<(bool, Vec<Value>)> {
        Ok(match self.0.fault(crate::text_of(&text)?) {
            Some(reason) => (false, vec![crate::with_entry(text, "reason", Value::Text(reason))]),
            None => (true, Vec::new()),
        })
    }
}

impl Limits {
    /// Returns why `text` is rejected, if it is. The reason begins with the name of the limit it
    /// broke.
    fn fault(&self, text: &str) -> Option<String> {
        let visible = || text.chars().filter(|c| !c.is_whitespace());
        let share =
            |is: fn(char) -> bool| ratio(visible().filter(|&c| is(c)).count(), visible().count());
        let words = words(text);
        let phrases = words.windows(PHRASE_WORDS);
        let repeats = phrases.len() - phrases.clone().collect::<HashSet<_>>().len();
        let (garbage, letters, repeated) =
            (share(is_garbage), share(is_letter), ratio(repeats, phrases.len()));
        if garbage > self.max_garbage {
            Some(format!("max_garbage: {garbage:.2}"))
        } else if words.len() < self.min_words {
            Some(format!("min_words: {}", words.len()))
        } else if letters < self.min_letters {
            Some(format!("min_letters: {letters:.2}"))
        } else {
            (repeated > self.max_repeated).then(|| format!("max_repeated: {repeated:.2}"))
        }
    }
}

fn ratio(part: usize, whole: usize) -> f64 {
    part as f64 / whole.max(1) as f64
}

/// In scripts that put no spaces between words, each character counts as one.
fn words(text: &str) -> Vec<&str> {
    let is_unspaced = |c: char| {
        let is_southeast_asian =
            matches!(c, '\u{e00}'..='\u{fff}' | '\u{1000}'..='\u{109f}' | '\u{1780}'..='\u{17ff}');
        is_southeast_asian || matches!(c, '\u{3040}'..='\u{30ff}') || crate::units::is_ideograph(c)
    };
    let words = text.split_whitespace().flat_map(|word| word.split_inclusive(is_unspaced));
    words.filter(|word| word.chars().any(char::is_alphanumeric)).collect()
}

fn is_letter(c: char) -> bool {
    c.is_alphabetic() || (!c.is_ascii() && c.general_category_group() == GeneralCategoryGroup::Mark)
}

fn is_garbage(c: char) -> bool {
    use GeneralCategory::{PrivateUse, Unassigned};
    c.is_control()
        || c == char::REPLACEMENT_CHARACTER
        || (!c.is_ascii() && matches!(c.general_category(), PrivateUse | Unassigned))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prose_passes_in_any_script() {
        for text in [
            "The river rose in 1927, and the town moved up the hill.",
            "河水上涨以后，整个小镇都搬到了山上。",
            "แม่น้ำสูงขึ้นและเมืองย้ายขึ้นไปบนเขา",
            "नदी का पानी बढ़ा और पूरा शहर पहाड़ी पर चला गया।",
        ] {
            assert_eq!(Limits::default().fault(text), None, "{text}");
        }
    }

    #[test]
    fn each_fault_is_named() {
        for (text, limit) in [
            ("", "min_words"),
            ("Page 3 of 12", "min_words"),
            ("| 1.5 | 2.25 | 3.0 | 41 | 57 | 6.1 | 7.7 | 88 | 9 |", "min_letters"),
            ("The \u{fffd}\u{fffd}ver rose, and the to\u{e001}n moved up the hill.", "max_garbage"),
            (&"buy it now ".repeat(9), "max_repeated"),
        ] {
            assert!(Limits::default().fault(text).unwrap().starts_with(limit), "{text}");
        }
    }
}
