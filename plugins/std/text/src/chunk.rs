//! The `chunk` stage: cuts Markdown or plain text into chunks that fit a model's token limit.
//!
//! The text is first split into small [`Unit`]s, each with its token count and the kind of break
//! before it. A chunk takes units up to the next section or the limit, and ends at the strongest
//! break in the second half of that limit. Each chunk is an exact slice of the input, and only
//! whitespace is left out between chunks.

use rayorch_sdk::nn::Model;
use rayorch_sdk::{Result, Value, bail, stage};
use serde::{Deserialize, Serialize};

use crate::units::{Gap, Heading, Tokenize, Unit, units};

#[derive(Deserialize)]
#[serde(default)]
pub struct Config {
    /// The model whose tokenizer measures the chunks.
    model: String,
    /// The most tokens in a chunk, including the model's start and end tokens.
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
    model: Model,
}

#[stage(name = "chunk")]
impl Chunker {
    fn new(config: Config) -> Result<Self> {
        if config.max_tokens < 16 || config.overlap_tokens > config.max_tokens / 4 {
            bail!("`max_tokens` must be at least 16, and `overlap_tokens` at most a quarter of it");
        }
        Ok(Self { model: Model::new(&config.model), config })
    }

    /// `text` may also be a file in UTF-8.
    fn run(&mut self, text: Value) -> Result<Vec<Chunk>> {
        let text = match text {
            Value::Blob(file) => Value::Text(String::from_utf8(file.read_all())?),
            text => text,
        };
        let text = crate::text_of(&text)?;
        let tokenize = |text: &str| {
            Ok(self.model.encode(text, false, None)?.offsets.iter().map(|it| it.end).collect())
        };
        let special_tokens = self.model.encode("", true, None)?.ids.len();
        chunks(text, &tokenize, special_tokens, &self.config)
    }
}

fn chunks(
    text: &str,
    tokenize: Tokenize<'_>,
    special_tokens: usize,
    config: &Config,
) -> Result<Vec<Chunk>> {
    let budget = config.max_tokens.saturating_sub(special_tokens);
    let (units, headings) = units(text, tokenize, budget)?;
    let mut headings = headings.iter().peekable();
    let mut trail: Vec<&Heading<'_>> = Vec::new();
    let (mut chunks, mut first) = (Vec::new(), 0);
    while first < units.len() {
        let (count, tokens) = fit(text, &units[first..], tokenize, budget)?;
        let next = first + count;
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
            tokens: tokens + special_tokens,
        });
        let continues = units.get(next).is_some_and(|unit| unit.before != Gap::Section);
        first = next
            - if continues { overlap(&units[first + 1..next], config.overlap_tokens) } else { 0 };
    }
    Ok(chunks)
}

/// How many of `units` the next chunk takes, and its true number of tokens. That can exceed the sum
/// over its units: with BPE, for one, a word takes more tokens without the space before it.
fn fit(
    text: &str,
    units: &[Unit],
    tokenize: Tokenize<'_>,
    budget: usize,
) -> Result<(usize, usize)> {
    let mut allowed = budget;
    loop {
        let count = length(units, allowed);
        let tokens = tokenize(&text[units[0].bytes.start..units[count - 1].bytes.end])?.len();
        if tokens <= budget || count == 1 || allowed == 0 {
            return Ok((count, tokens));
        }
        allowed = allowed.saturating_sub(tokens - budget);
    }
}

/// How many of `units` fit `budget` by their own counts: at least one.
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

#[cfg(test)]
mod tests {
    use super::*;

    /// One token for each character but white space.
    fn by_character(text: &str) -> Result<Vec<usize>> {
        let visible = text.char_indices().filter(|(_, c)| !c.is_whitespace());
        Ok(visible.map(|(at, c)| at + c.len_utf8()).collect())
    }

    fn cut(text: &str, overlap_tokens: usize) -> Vec<Chunk> {
        let config = Config { max_tokens: 18, overlap_tokens, ..Config::default() };
        chunks(text, &by_character, 2, &config).unwrap()
    }

    fn texts(chunks: &[Chunk]) -> Vec<&str> {
        chunks.iter().map(|chunk| chunk.text.as_str()).collect()
    }

    #[test]
    fn sections_are_kept_apart_under_their_headings() {
        let chunks = cut("# A\n\n## B\n\nx y\n\n## C\n\nz\n```\n# c\n```\n", 4);
        assert_eq!(texts(&chunks), ["# A\n\n## B\n\nx y", "## C\n\nz\n```\n# c\n```"]);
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
    fn a_chunk_fits_even_if_it_takes_more_tokens_alone_than_in_its_place() {
        let costly_start = |text: &str| Ok([vec![1; 3], by_character(text)?].concat());
        let text = "a b c d e f g h i j ".repeat(9);
        let config = Config { max_tokens: 18, ..Config::default() };
        let chunks = chunks(&text, &costly_start, 2, &config).unwrap();
        assert_eq!(chunks.iter().map(|chunk| chunk.tokens).max(), Some(18));
        assert_eq!(texts(&chunks).join(" "), text.trim());
    }

    #[test]
    fn text_without_spaces_fits_and_nothing_is_lost() {
        let text = "字".repeat(50) + &"a-".repeat(40) + &"é".repeat(70_000);
        let chunks = cut(&text, 0);
        assert!(chunks.iter().all(|chunk| chunk.tokens <= 18));
        assert_eq!(texts(&chunks).concat(), text);
        assert!(cut(" \n\n", 0).is_empty());
    }
}
