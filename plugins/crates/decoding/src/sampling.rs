//! How a row picks among the likeliest tokens, and the random numbers that it picks with.

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sampling {
    /// 0 always picks the likeliest token.
    pub temperature: f32,
    pub top_k: usize,
    pub top_p: f32,
}

impl Sampling {
    pub const GREEDY: Self = Self::at(0.0);

    /// The other settings are the defaults of `transformers`.
    pub const fn at(temperature: f32) -> Self {
        Self { temperature, top_k: 50, top_p: 1.0 }
    }

    /// How many candidates the graph must find, or `None` if any number gives the same token.
    pub(crate) fn candidates(&self) -> Option<usize> {
        (self.temperature > 0.0).then_some(self.top_k)
    }
}

/// SplitMix64. It is written out because no update of a library may change what a seed gives.
#[derive(Clone, Debug)]
pub struct Random(u64);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(seed)
    }

    /// Makes the numbers depend on `bytes` too. Otherwise all inputs of a run would draw the same
    /// numbers, and their replies would be alike.
    pub fn absorb(&mut self, bytes: &[u8]) {
        let (words, rest) = bytes.as_chunks();
        let words = words.iter().copied().map(u64::from_le_bytes);
        for word in words.chain(rest.iter().copied().map(u64::from)) {
            self.0 = self.word() ^ word;
        }
    }

    /// A number from 0 up to, but not including, 1.
    pub fn uniform(&mut self) -> f32 {
        (self.word() >> 40) as f32 / (1 << 24) as f32
    }

    fn word(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }
}
