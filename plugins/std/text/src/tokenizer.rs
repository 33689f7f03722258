//! BERT's WordPiece tokenizer, configured by a Hugging Face `tokenizer.json`.
//!
//! Text is split at added tokens such as `[SEP]`, normalised, and cut into words. Each word is then
//! spelled with the longest pieces in the vocabulary, or becomes the unknown token.
//!
//! The `tokenizers` crate is not used, because it would bring regular expressions and a thread pool
//! into every host binary.

use std::cell::OnceCell;
use std::collections::HashMap;

use rayorch_sdk::nn::Model;
use rayorch_sdk::{Context, Failure, Result, bail};
use serde::Deserialize;
use unicode_normalization::UnicodeNormalization;
use unicode_properties::{GeneralCategory, GeneralCategoryGroup, UnicodeGeneralCategory};

/// `[CLS]` and `[SEP]`.
pub const SPECIAL_TOKENS: usize = 2;

/// A model and its tokenizer, which is read on first use.
pub struct TextModel {
    pub model: Model,
    tokenizer: OnceCell<Tokenizer>,
}

impl TextModel {
    pub fn new(name: &str) -> Self {
        Self { model: Model::new(name), tokenizer: OnceCell::new() }
    }

    pub fn tokenizer(&self) -> Result<&Tokenizer> {
        if let Some(tokenizer) = self.tokenizer.get() {
            return Ok(tokenizer);
        }
        let file = self.model.asset("tokenizer.json").context(
            "it has no tokenizer.json: list that in its `assets`, put it beside the model, and \
             list the model in the stage's `models`",
        );
        let parsed = file.and_then(|file| Tokenizer::parse(&file));
        let failed = |failure| Failure::group(format!("model `{}`: {failure}", self.model.name()));
        let tokenizer = parsed.map_err(failed)?;
        Ok(self.tokenizer.get_or_init(|| tokenizer))
    }
}

#[derive(Deserialize)]
pub struct Tokenizer {
    #[serde(default)]
    added_tokens: Vec<Added>,
    normalizer: Normalizer,
    model: WordPiece,
}

#[derive(Deserialize)]
struct Added {
    id: i64,
    content: String,
}

#[derive(Deserialize)]
struct Normalizer {
    clean_text: bool,
    handle_chinese_chars: bool,
    strip_accents: Option<bool>,
    lowercase: bool,
}

#[derive(Deserialize)]
struct WordPiece {
    unk_token: String,
    continuing_subword_prefix: String,
    max_input_chars_per_word: usize,
    vocab: HashMap<String, i64>,
}

impl Tokenizer {
    pub fn parse(file: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Kinds {
            normalizer: Option<Kind>,
            pre_tokenizer: Option<Kind>,
            model: Option<Kind>,
        }
        #[derive(Deserialize)]
        struct Kind {
            r#type: Option<String>,
        }

        let Kinds { normalizer, pre_tokenizer, model } =
            serde_json::from_slice(file).context("tokenizer.json")?;
        for (kind, expected) in [
            (model, "WordPiece"),
            (normalizer, "BertNormalizer"),
            (pre_tokenizer, "BertPreTokenizer"),
        ] {
            // Older files leave the type out.
            if let Some(other) = kind.and_then(|kind| kind.r#type).filter(|kind| kind != expected) {
                bail!("its tokenizer uses {other}, and only BERT's WordPiece is supported");
            }
        }
        let mut tokenizer: Self = serde_json::from_slice(file).context("tokenizer.json")?;
        tokenizer.added_tokens.retain(|added| !added.content.is_empty());
        for token in ["[CLS]", "[SEP]", &tokenizer.model.unk_token] {
            if !tokenizer.model.vocab.contains_key(token) {
                bail!("its vocabulary has no {token}");
            }
        }
        Ok(tokenizer)
    }

    /// A model's input, cut to `max_tokens`, and whether anything was cut.
    pub fn encode(&self, text: &str, max_tokens: usize) -> (Vec<i64>, bool) {
        let mut ids = vec![self.model.vocab["[CLS]"]];
        self.append(text, &mut ids);
        let truncated = ids.len() >= max_tokens;
        ids.truncate(max_tokens - 1);
        ids.push(self.model.vocab["[SEP]"]);
        (ids, truncated)
    }

    /// Counts the tokens of `text`, without `[CLS]` and `[SEP]`.
    pub fn count(&self, text: &str) -> usize {
        let mut ids = Vec::new();
        self.append(text, &mut ids);
        ids.len()
    }

    fn append(&self, text: &str, ids: &mut Vec<i64>) {
        let mut start = 0;
        for (at, _) in text.char_indices() {
            let here = |added: &&Added| at >= start && text[at..].starts_with(&added.content);
            if let Some(added) =
                self.added_tokens.iter().filter(here).max_by_key(|added| added.content.len())
            {
                self.append_plain(&text[start..at], ids);
                ids.push(added.id);
                start = at + added.content.len();
            }
        }
        self.append_plain(&text[start..], ids);
    }

    fn append_plain(&self, text: &str, ids: &mut Vec<i64>) {
        for word in self.normalizer.spaced(text).split_whitespace() {
            let start = ids.len();
            if self.model.append(word, ids).is_none() {
                ids.truncate(start);
                ids.push(self.model.vocab[&self.model.unk_token]);
            }
        }
    }
}

impl Normalizer {
    /// Normalised, with spaces around each character that is a word by itself.
    fn spaced(&self, text: &str) -> String {
        let mut text: String =
            text.chars().filter(|&c| !(self.clean_text && is_noise(c))).collect();
        if self.strip_accents.unwrap_or(self.lowercase) && !text.is_ascii() {
            let is_accent = |c: &char| c.general_category() == GeneralCategory::NonspacingMark;
            text = text.nfd().filter(|c| !is_accent(c)).collect();
        }
        let mut spaced = String::with_capacity(text.len());
        for c in text.chars() {
            if is_punctuation(c) || (self.handle_chinese_chars && is_ideograph(c)) {
                spaced.extend([' ', c, ' ']);
            } else if self.lowercase {
                spaced.extend(c.to_lowercase());
            } else {
                spaced.push(c);
            }
        }
        spaced
    }
}

impl WordPiece {
    /// Appends the ids of `word`, taking the longest matching piece each time. Returns `None` if
    /// the word is too long or cannot be spelled, and may then have appended some ids.
    fn append(&self, word: &str, ids: &mut Vec<i64>) -> Option<()> {
        if word.chars().count() > self.max_input_chars_per_word {
            return None;
        }
        let (mut rest, mut prefix) = (word, "");
        while !rest.is_empty() {
            let mut piece = format!("{prefix}{rest}");
            while !self.vocab.contains_key(&piece) {
                piece.pop();
                if piece.len() <= prefix.len() {
                    return None;
                }
            }
            ids.push(self.vocab[&piece]);
            rest = &rest[piece.len() - prefix.len()..];
            prefix = &self.continuing_subword_prefix;
        }
        Some(())
    }
}

fn is_noise(c: char) -> bool {
    use GeneralCategory::{Control, Format, PrivateUse};
    match c {
        '\t' | '\n' | '\r' | ' '..='~' => false,
        _ => {
            c == char::REPLACEMENT_CHARACTER
                || matches!(c.general_category(), Control | Format | PrivateUse)
        }
    }
}

pub fn is_punctuation(c: char) -> bool {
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

#[cfg(test)]
pub mod tests {
    use serde_json::{Map, json};

    use super::*;

    pub fn small() -> Tokenizer {
        let tokens = ["[UNK]", "[CLS]", "[SEP]", "cafe", "##s", "un", "##able", ",", "字"];
        let vocab: Map<_, _> =
            (0..).zip(tokens).map(|(id, token)| (token.into(), json!(id))).collect();
        let file = json!({
            "added_tokens": [{"id": 2, "content": "[SEP]"}],
            "normalizer": {"clean_text": true, "handle_chinese_chars": true, "lowercase": true},
            "model": {"unk_token": "[UNK]", "continuing_subword_prefix": "##", "max_input_chars_per_word": 100, "vocab": vocab},
        });
        Tokenizer::parse(file.to_string().as_bytes()).unwrap()
    }

    #[test]
    fn words_are_normalised_and_split_into_pieces() {
        let encoded = small().encode("CAFÉS,un\u{ad}able 字字 unfit[SEP]", 99);
        assert_eq!(encoded, (vec![1, 3, 4, 7, 5, 6, 8, 8, 0, 2, 2], false));
    }

    #[test]
    fn the_limit_counts_the_special_tokens() {
        assert_eq!(small().encode("un un", 4), (vec![1, 5, 5, 2], false));
        assert_eq!(small().encode("un un un", 4), (vec![1, 5, 5, 2], true));
    }

    #[test]
    fn another_kind_of_tokenizer_is_refused_by_name() {
        let failure = Tokenizer::parse(br#"{"model": {"type": "BPE"}}"#).err().unwrap();
        assert!(failure.message().contains("uses BPE"), "{failure}");
    }
}
