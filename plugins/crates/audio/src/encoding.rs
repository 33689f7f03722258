//! The ways in which one sample is stored.

use serde::{Deserialize, Serialize};

/// Named as in FFmpeg. All are little-endian.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Encoding {
    U8,
    S16le,
    S24le,
    S32le,
    F32le,
    F64le,
    Alaw,
    Mulaw,
}

impl Encoding {
    pub fn bytes(self) -> usize {
        match self {
            Self::U8 | Self::Alaw | Self::Mulaw => 1,
            Self::S16le => 2,
            Self::S24le => 3,
            Self::S32le | Self::F32le => 4,
            Self::F64le => 8,
        }
    }

    /// Converts samples to floats, with full scale at -1 and 1.
    pub fn decode(self, bytes: &[u8]) -> Vec<f32> {
        fn each<const N: usize>(bytes: &[u8], decode: impl Fn([u8; N]) -> f32) -> Vec<f32> {
            bytes.as_chunks().0.iter().copied().map(decode).collect()
        }
        let short = |value: i16| f32::from(value) / 32_768.0;
        let long = |bytes| i32::from_le_bytes(bytes) as f32 / 2_147_483_648.0;
        match self {
            Self::U8 => each(bytes, |[byte]| (f32::from(byte) - 128.0) / 128.0),
            Self::S16le => each(bytes, |bytes| short(i16::from_le_bytes(bytes))),
            Self::S24le => each(bytes, |[low, middle, high]| long([0, low, middle, high])),
            Self::S32le => each(bytes, long),
            Self::F32le => each(bytes, f32::from_le_bytes),
            Self::F64le => each(bytes, |bytes| f64::from_le_bytes(bytes) as f32),
            Self::Alaw => each(bytes, |[byte]| short(a_law(byte))),
            Self::Mulaw => each(bytes, |[byte]| short(mu_law(byte))),
        }
    }
}

/// In G.711 a byte is a sign, a three-bit exponent and a four-bit mantissa. A-law inverts every
/// other bit, and a set sign means positive.
fn a_law(byte: u8) -> i16 {
    let bits = i16::from(byte ^ 0x55);
    let (exponent, mantissa) = (bits >> 4 & 7, (bits & 15) * 16 + 8);
    let magnitude = if exponent == 0 { mantissa } else { (mantissa + 256) << (exponent - 1) };
    if bits & 0x80 == 0 { -magnitude } else { magnitude }
}

/// µ-law inverts every bit, and adds a bias before it takes the exponent.
fn mu_law(byte: u8) -> i16 {
    const BIAS: i16 = 132;
    let bits = i16::from(!byte);
    let magnitude = (((bits & 15) * 8 + BIAS) << (bits >> 4 & 7)) - BIAS;
    if bits & 0x80 == 0 { magnitude } else { -magnitude }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn companded_bytes_have_the_values_of_g711() {
        assert_eq!([0xd5, 0x55, 0xaa, 0x2a].map(a_law), [8, -8, 32_256, -32_256]);
        assert_eq!([0xff, 0xfe, 0x80, 0x00].map(mu_law), [0, 8, 32_124, -32_124]);
    }
}
