//! `std:speech`: turns recordings into transcripts with Whisper.
//!
//! - `decode` finds the samples in a WAV file. It is the only stage that knows about file formats.
//! - `cut` divides them at silences into segments that fit the model.
//! - `transcribe` runs the model on a batch of segments, from any recordings.
//! - `merge` joins the results for one recording.

mod listening;
mod mel;
mod timestamps;
mod transcribe;
mod transcript;
mod whisper;

use rayorch_audio::{Cutting, Sound};
use rayorch_sdk::{Blob, Result, stage};

#[stage]
fn decode(audio: Blob) -> Result<Sound> {
    rayorch_audio::wav::parse(audio)
}

struct Cut(Cutting);

#[stage]
impl Cut {
    fn new(config: Cutting) -> Result<Self> {
        config.checked().map(Self)
    }

    fn run(&mut self, sound: Sound) -> Result<Vec<Sound>> {
        self.0.segments(&sound.checked()?)
    }
}

rayorch_sdk::export!(decode, Cut, transcribe::Transcribe, transcript::merge);
