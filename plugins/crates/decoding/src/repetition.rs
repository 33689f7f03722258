//! Notices a model that has fallen into a loop.

/// The longest block of tokens that is looked for.
const LONGEST_BLOCK: usize = 512;
const LEAST_COPIES: usize = 4;

#[derive(Clone, Debug)]
pub struct Repetition {
    least_tokens: usize,
    tokens: Vec<u32>,
    /// Element n counts the latest tokens that each equal the one n + 1 places before it.
    matches: Vec<usize>,
}

impl Repetition {
    /// A loop is one block of tokens, written at least four times in a row and for at least
    /// `least_tokens` in all. With 0, nothing is a loop.
    pub fn new(least_tokens: usize) -> Self {
        let blocks = if least_tokens == 0 { 0 } else { LONGEST_BLOCK };
        Self { least_tokens, tokens: Vec::new(), matches: vec![0; blocks] }
    }

    /// Adds a token. If that completes a loop, returns how many of the latest tokens come after the
    /// block's first copy.
    pub fn push(&mut self, token: u32) -> Option<usize> {
        for (matches, &earlier) in self.matches.iter_mut().zip(self.tokens.iter().rev()) {
            *matches = if earlier == token { *matches + 1 } else { 0 };
        }
        self.tokens.push(token);
        self.matches.iter().zip(1..).find_map(|(&matches, block)| {
            (matches + block >= self.least_tokens.max(LEAST_COPIES * block)).then_some(matches)
        })
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.least_tokens);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is left of `text` once a loop is found and cut off.
    fn kept(least_tokens: usize, text: &str) -> Option<&str> {
        let mut repetition = Repetition::new(least_tokens);
        let mut tokens = text.bytes().zip(1..);
        tokens.find_map(|(byte, length)| Some(&text[..length - repetition.push(byte.into())?]))
    }

    #[test]
    fn a_loop_needs_both_its_length_and_four_copies() {
        assert_eq!(kept(8, "so:hahahahahaha"), Some("so:ha"));
        assert_eq!(kept(8, "so:-------."), None);
        assert_eq!(kept(8, "one,one,one,two"), None);
        assert_eq!(kept(8, "one,one,one,one,"), Some("one,"));
        assert_eq!(kept(0, "aaaaaaaaaaaaaaaa"), None);
    }
}
