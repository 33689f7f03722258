//! `audio-to-transcripts`, with the smallest Whisper.

use std::fs;
use std::path::Path;

use rayorch_tests::Scratch;
use serde_json::{Value, json};

use super::{cause, data, run, text};
use crate::media::footage::ffmpeg;

pub const TINY: &str = "models.speech.hub=openai/whisper-tiny";
const PIPELINE: &str = "audio-to-transcripts";

#[track_caller]
pub fn transcript(scratch: &Scratch, audio: &str) -> Value {
    let path = Path::new("out").join(audio).with_extension("json");
    serde_json::from_str(&scratch.read(path.to_str().unwrap())).unwrap()
}

fn with_recordings() -> Scratch {
    let scratch = Scratch::new();
    scratch.copy(data("speech"), "speech");
    scratch
}

#[test]
fn every_encoding_rate_and_layout_is_understood() {
    let scratch = with_recordings();
    let forms = [
        "pcm_u8 -ar 11025",
        "pcm_s24le -ar 48000 -ac 6",
        "pcm_s32le -ar 96000 -rf64 always",
        "pcm_f32le -ar 44100 -ac 2",
        "pcm_f64le -ar 22051",
        "pcm_alaw -ar 8000",
        "pcm_mulaw -ar 8000",
    ];
    for (index, form) in forms.iter().enumerate() {
        ffmpeg(&scratch, &format!("-i speech/thanks.wav -c:a {form} in/{index}.wav"));
    }
    run(&scratch, PIPELINE, &[TINY]).exits(0);
    for (index, form) in forms.iter().enumerate() {
        let found = transcript(&scratch, &format!("{index}.wav"));
        assert!(text(&found["text"]).starts_with("Thank you very much"), "{form}: {found}");
    }
}

#[test]
fn a_long_recording_is_cut_at_its_silences_and_keeps_its_times() {
    let scratch = with_recordings();
    // The second recording lies across the end of the first 30 seconds.
    let parts = [("train", 0.0), ("garden", 27.0), ("german", 140.0)];
    let mut samples = vec![0; 200 * 32_000];
    for (name, start) in parts {
        let part = &fs::read(data(&format!("speech/{name}.wav"))).unwrap()[44..];
        samples[start as usize * 32_000..][..part.len()].copy_from_slice(part);
    }
    scratch.write("long.raw", samples);
    ffmpeg(&scratch, "-f s16le -ar 16000 -i long.raw in/long.wav");
    let summary = run(&scratch, PIPELINE, &[TINY]).exits(0).json();
    assert_eq!(summary["calls"]["transcribe"]["grains"], 3);

    let found = transcript(&scratch, "long.wav");
    assert_eq!(found["language"], "en");
    let segments = found["segments"].as_array().unwrap();
    for (words, (_, start)) in
        ["The train", "We planted apple trees", "Guten Morgen"].iter().zip(parts)
    {
        let segment = segments.iter().find(|segment| text(&segment["text"]).starts_with(words));
        let time = segment.unwrap_or_else(|| panic!("{found}"))["start"].as_f64().unwrap();
        assert!((time - start).abs() <= 1.0, "{found}");
    }
    assert!(text(&found["text"]).contains("in three years. Guten Morgen"), "{found}");
}

#[test]
fn silence_and_bad_files_never_reach_the_model() {
    let scratch = with_recordings();
    ffmpeg(&scratch, "-f lavfi -i anullsrc -t 70 in/silent.wav");
    ffmpeg(&scratch, "-f lavfi -i anullsrc -t 0 in/empty.wav");
    ffmpeg(&scratch, "-i speech/thanks.wav -c:a adpcm_ms in/packed.wav");
    ffmpeg(&scratch, "-i speech/thanks.wav -f flac in/flac.wav");
    let mut floats = ffmpeg(&scratch, "-i speech/thanks.wav -c:a pcm_f32le -f wav -");
    floats.extend(f32::NAN.to_le_bytes());
    scratch.write("in/nan.wav", &floats);
    scratch.write("in/header.wav", &floats[..30]);
    scratch.write("in/nothing.wav", "");

    let summary = run(&scratch, PIPELINE, &[TINY]).exits(3).json();
    assert_eq!(summary["calls"]["transcribe"]["grains"], 0);
    for audio in ["silent.wav", "empty.wav"] {
        let nothing = json!({"format": 1, "language": null, "text": "", "segments": []});
        assert_eq!(transcript(&scratch, audio), nothing);
    }
    for (audio, expected) in [
        ("packed.wav", "format 0x0002"),
        ("flac.wav", "not a WAV file"),
        ("nothing.wav", "not a WAV file"),
        ("header.wav", "cut short"),
        ("nan.wav", "not a finite number"),
    ] {
        assert!(cause(&scratch, audio).contains(expected), "{}", cause(&scratch, audio));
    }
}

#[test]
fn a_language_can_be_given_and_translated() {
    let scratch = Scratch::new();
    scratch.copy(data("speech/german.wav"), "in/a.wav");
    let with =
        |key: &str| run(&scratch, PIPELINE, &[TINY, &format!("stages.transcribe.config.{key}")]);
    with("language=nl").exits(0);
    assert_eq!(transcript(&scratch, "a.wav")["language"], "nl");

    with("translate=true").exits(0);
    let found = transcript(&scratch, "a.wav");
    assert_eq!(found["language"], "de");
    assert!(text(&found["text"]).contains("coffee"), "{found}");

    with("language=german").exits(1).says("no language `german`, only: en, zh, de");
}
