//! Puts a model's results on the video's timeline.

use rayorch_sdk::{Value, stage};
use rayorch_video::{Clip, Cut, Track};
use serde::{Deserialize, Serialize};

/// The key under which a result is written.
#[derive(Deserialize)]
pub struct Naming {
    key: Option<String>,
}

impl Naming {
    fn entry(&self, result: Option<Value>) -> Value {
        let key = self.key.as_deref().unwrap_or("result");
        Value::Map(result.map(|result| (key.to_owned(), result)).into_iter().collect())
    }
}

#[derive(Serialize, Deserialize)]
pub struct Moment {
    frame: u32,
    time: f64,
}

#[derive(Serialize)]
pub struct Stamped {
    #[serde(flatten)]
    moment: Moment,
    #[serde(flatten)]
    result: Value,
}

/// A frame's number and time, with a result for it.
#[stage]
pub fn stamp(#[config] naming: &Naming, frame: Moment, result: Option<Value>) -> Stamped {
    let moment = Moment { time: rounded(frame.time), ..frame };
    Stamped { moment, result: naming.entry(result) }
}

#[derive(Serialize)]
pub struct Described {
    start: f64,
    end: f64,
    first_frame: u32,
    frames: u32,
    cut: Cut,
    #[serde(flatten)]
    result: Value,
}

/// A clip's bounds, with a result for it.
#[stage]
pub fn describe(#[config] naming: &Naming, clip: Clip, result: Option<Value>) -> Described {
    let Clip { start, end, first_frame, frames, cut, .. } = clip;
    let (start, end) = (rounded(start), rounded(end));
    Described { start, end, first_frame, frames, cut, result: naming.entry(result) }
}

#[derive(Serialize)]
pub struct Merged {
    format: u32,
    width: u32,
    height: u32,
    frames: u32,
    duration: f64,
    clips: Vec<Value>,
}

#[stage]
pub fn merge(track: Track, clips: Vec<Value>) -> Merged {
    let Track { width, height, frames, duration, .. } = track;
    Merged { format: 1, width, height, frames, duration: rounded(duration), clips }
}

/// Rounds down to a microsecond, so that seeking to a frame's time never lands after the frame.
fn rounded(seconds: f64) -> f64 {
    (seconds * 1e6 + 1e-3).floor() / 1e6
}
