//! Turns a recognition model's output classes into text.
//!
//! The model is trained with CTC (connectionist temporal classification): it gives one class for
//! each step along the line, and a special *blank* class separates characters.

use rayorch_sdk::nn::Model;
use rayorch_sdk::{Failure, Result};

/// What was read from one line.
#[derive(Debug, Default, PartialEq)]
pub struct Reading {
    pub text: String,
    /// The mean over the characters; 0 if there are none.
    pub confidence: f32,
}

/// The text of each class: the blank, the model's characters, and a space.
pub struct Alphabet(Vec<String>);

impl Alphabet {
    pub fn of(model: &Model) -> Result<Self> {
        rayorch_model::character_dict(model).map(Self::new).ok_or_else(|| {
            Failure::attempt(format!(
                "model `{}` has no alphabet: it needs `assets = [\"inference.yml\"]` with \
                 `PostProcess.character_dict` in that file, or `character` in its ONNX metadata",
                model.name()
            ))
        })
    }

    fn new(characters: Vec<String>) -> Self {
        Self([String::new()].into_iter().chain(characters).chain([" ".into()]).collect())
    }

    /// Decodes a line from the best class and its probability at each step. Repeats of a class
    /// count once, and blanks are dropped.
    pub fn decode(&self, steps: &[(usize, f32)]) -> Result<Reading> {
        let (mut text, mut total, mut count) = (String::new(), 0.0, 0_u32);
        for repeats in steps.chunk_by(|a, b| a.0 == b.0).filter(|repeats| repeats[0].0 != 0) {
            let class = repeats[0].0;
            text += self.0.get(class).ok_or_else(|| {
                Failure::attempt(format!("the model gave class {class}, which its alphabet lacks"))
            })?;
            total += repeats.iter().map(|step| step.1).fold(0.0, f32::max);
            count += 1;
        }
        Ok(Reading { text: text.trim().to_owned(), confidence: total / count.max(1) as f32 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeats_collapse_unless_a_blank_parts_them() {
        let alphabet = Alphabet::new(vec!["a".into(), "b".into()]);
        let steps = [(1, 0.25), (1, 1.0), (0, 0.1), (1, 0.5), (3, 1.0), (2, 0.5)];
        assert_eq!(
            alphabet.decode(&steps).unwrap(),
            Reading { text: "aa b".into(), confidence: 0.75 }
        );
        assert!(alphabet.decode(&[(4, 1.0)]).is_err());
    }
}
