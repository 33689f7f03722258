//! What the model heard in one segment, and the `merge` stage, which joins those of a recording.

use std::collections::BTreeMap;

use rayorch_sdk::stage;
use serde::{Deserialize, Serialize};

/// Times are in seconds from the start of the recording.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Phrase {
    pub start: f64,
    pub end: f64,
    pub text: String,
}

#[derive(Serialize, Deserialize)]
pub struct Heard {
    pub language: String,
    /// Their text keeps its leading space, which languages such as Chinese do not have.
    pub segments: Vec<Phrase>,
}

#[derive(Serialize)]
pub struct Transcript {
    format: u32,
    /// The one that is spoken longest. `None` if nothing is.
    language: Option<String>,
    text: String,
    segments: Vec<Phrase>,
}

#[stage]
pub fn merge(heard: Vec<Heard>) -> Transcript {
    let (mut seconds, mut text, mut segments) = (BTreeMap::new(), String::new(), Vec::new());
    for Heard { language, segments: phrases } in heard {
        for phrase in phrases {
            *seconds.entry(language.clone()).or_insert(0.0) += phrase.end - phrase.start;
            text += &phrase.text;
            segments.push(Phrase { text: phrase.text.trim().to_owned(), ..phrase });
        }
    }
    let longest = seconds.into_iter().max_by(|(_, a), (_, b): &(_, f64)| a.total_cmp(b));
    let language = longest.map(|(language, _)| language);
    Transcript { format: 1, language, text: text.trim().to_owned(), segments }
}
