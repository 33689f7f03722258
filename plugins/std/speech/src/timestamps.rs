//! The grammar of Whisper's reply: phrases, each between a timestamp for its start and one for its end.

use std::ops::Range;

#[derive(Clone, Debug)]
pub struct Grammar {
    /// The token that ends a reply. Text is below it, and control tokens follow it.
    pub end: u32,
    /// One token for each tick of the audio, from tick 0. `<|notimestamps|>` comes just before them.
    pub timestamps: Range<u32>,
    pub latest_first_tick: u32,
}

/// Text between two times, in ticks.
#[derive(Debug, PartialEq)]
pub struct Span<'a> {
    pub start: u32,
    /// `None` if the reply stopped before the phrase did.
    pub end: Option<u32>,
    pub tokens: &'a [u32],
}

impl Grammar {
    /// The ordinary tokens and the timestamps that may follow `reply`. Time never runs backwards,
    /// and a phrase is not empty.
    pub fn allowed(&self, reply: &[u32]) -> [Range<u32>; 2] {
        let Range { start: first, end: beyond } = self.timestamps;
        let latest = reply.iter().copied().rfind(|&token| token >= first).unwrap_or(first);
        let (ordinary, none) = (0..self.end + 1, 0..0);
        match *reply {
            [] => [none, first..beyond.min(first.saturating_add(self.latest_first_tick) + 1)],
            [.., last] if last < first => [ordinary, latest + 1..beyond],
            // A phrase has ended. The next may start at the same time.
            [.., before, _] if before < first => [self.end..self.end + 1, latest..beyond],
            _ => [ordinary, none],
        }
    }

    /// Divides a reply, without its end token, into phrases. Only the last can lack an end, and it
    /// may then have no tokens: the model heard speech begin, and left it for the next pass.
    pub fn spans<'a>(&self, reply: &'a [u32]) -> Vec<Span<'a>> {
        let tick = |token: u32| token.checked_sub(self.timestamps.start);
        let (mut spans, mut rest) = (Vec::new(), reply);
        while let [first, after @ ..] = rest {
            let length = after.iter().take_while(|&&token| tick(token).is_none()).count();
            let end = after.get(length).copied().and_then(tick);
            spans.push(Span { start: tick(*first).unwrap_or(0), end, tokens: &after[..length] });
            rest = after.get(length + 1..).unwrap_or_default();
        }
        spans
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GRAMMAR: Grammar = Grammar { end: 90, timestamps: 100..200, latest_first_tick: 5 };

    #[test]
    fn timestamps_come_in_pairs_and_in_order() {
        assert_eq!(GRAMMAR.allowed(&[]), [0..0, 100..106]);
        assert_eq!(GRAMMAR.allowed(&[102]), [0..91, 0..0]);
        assert_eq!(GRAMMAR.allowed(&[102, 7]), [0..91, 103..200]);
        assert_eq!(GRAMMAR.allowed(&[102, 7, 130]), [90..91, 130..200]);
        assert_eq!(GRAMMAR.allowed(&[102, 7, 130, 131]), [0..91, 0..0]);
    }

    #[test]
    fn only_the_last_phrase_may_be_open() {
        let closed = || Span { start: 2, end: Some(30), tokens: &[7, 8] };
        let open = |tokens| Span { start: 31, end: None, tokens };
        assert_eq!(GRAMMAR.spans(&[102, 7, 8, 130]), [closed()]);
        assert_eq!(GRAMMAR.spans(&[102, 7, 8, 130, 131]), [closed(), open(&[])]);
        assert_eq!(GRAMMAR.spans(&[102, 7, 8, 130, 131, 9]), [closed(), open(&[9])]);
    }
}
