//! Decides which hyphens at line ends are part of the word, by how the document spells it elsewhere.

use std::collections::HashMap;

use rayorch_page::Page;

use crate::text::LINE_END_HYPHEN;

/// English prefixes that usually keep their hyphen.
const HYPHENATED_PREFIXES: [&str; 8] =
    ["non", "self", "well", "cross", "half", "high", "low", "long"];
const SUFFIXES: [&str; 9] = ["er", "est", "ly", "ing", "ed", "ish", "ness", "able", "less"];

/// How often each word occurs, in lower case.
pub struct Vocabulary(HashMap<String, u32>);

pub fn mend(pages: &mut [Page]) {
    let vocabulary = Vocabulary::of(pages);
    for block in pages.iter_mut().flat_map(|page| &mut page.blocks) {
        block
            .rows
            .iter_mut()
            .flatten()
            .chain([&mut block.text])
            .for_each(|text| vocabulary.mend(text));
    }
}

fn is_in_word(c: char) -> bool {
    c.is_alphanumeric() || c == '-'
}

impl Vocabulary {
    pub fn of(pages: &[Page]) -> Self {
        let mut counts: HashMap<String, u32> = HashMap::new();
        for block in pages.iter().flat_map(|page| &page.blocks) {
            let text = block.text.to_lowercase();
            for word in
                text.split(|c| !is_in_word(c) && c != LINE_END_HYPHEN).filter(|word| word.len() > 2)
            {
                match counts.get_mut(word) {
                    Some(count) => *count += 1,
                    None => drop(counts.insert(word.to_owned(), 1)),
                }
            }
        }
        Self(counts)
    }

    pub fn mend(&self, text: &mut String) {
        while let Some(at) = text.rfind(LINE_END_HYPHEN) {
            let end = at + LINE_END_HYPHEN.len_utf8();
            let head = text[..at].rsplit(|c| !is_in_word(c)).next().unwrap_or_default();
            let tail = text[end..].split(|c| !is_in_word(c)).next().unwrap_or_default();
            let hyphen = if self.keeps_hyphen(head, tail) { "-" } else { "" };
            text.replace_range(at..end, hyphen);
        }
    }

    fn keeps_hyphen(&self, head: &str, tail: &str) -> bool {
        let recased = head.ends_with(char::is_lowercase) != tail.starts_with(char::is_lowercase);
        let (head, tail) = (head.to_lowercase(), tail.to_lowercase());
        let count = |word: &str| self.0.get(word).copied().unwrap_or(0);
        let (joined, hyphenated) =
            (count(&format!("{head}{tail}")), count(&format!("{head}-{tail}")));
        if joined + hyphenated > 0 {
            return hyphenated > joined;
        }
        let are_words = head.len() > 3 && tail.len() > 3 && count(&head) > 0 && count(&tail) > 0;
        let is_compound = are_words || HYPHENATED_PREFIXES.contains(&head.as_str());
        recased
            || head.ends_with(char::is_numeric)
            || (head.contains('-') && count(&tail) > 0)
            || (is_compound && !SUFFIXES.contains(&tail.as_str()))
    }
}
