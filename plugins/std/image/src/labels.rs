//! The names of a classifier's classes, and its best guesses.

use std::collections::BTreeMap;

use rayorch_sdk::nn::Model;
use rayorch_sdk::{Context, Result};
use serde::{Deserialize, Serialize};

#[derive(Serialize)]
pub struct Guess {
    class: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    label: Option<String>,
    score: f64,
}

/// The name of each class. The field is named so that this parses from a Transformers
/// `config.json`.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Labels {
    id2label: BTreeMap<usize, String>,
}

impl Labels {
    /// Reads the names from `labels.txt`, the `character` metadata or `config.json`, in that order.
    /// If the model has none of them, its classes have only numbers.
    pub fn of(model: &Model) -> Result<Self> {
        let file = model.asset("labels.txt").map(String::from_utf8).transpose();
        let lines = file.context("labels.txt")?.or_else(|| model.metadata("character"));
        if let Some(lines) = lines {
            return Ok(Self { id2label: lines.lines().map(str::to_owned).enumerate().collect() });
        }
        let Some(config) = model.asset("config.json") else { return Ok(Self::default()) };
        serde_json::from_slice(&config).context("the model's config.json")
    }

    /// The `count` likeliest classes, best first.
    pub fn best(&self, outputs: &[f32], count: usize) -> Vec<Guess> {
        let mut scores: Vec<_> = probabilities(outputs).into_iter().enumerate().collect();
        scores.sort_by(|a, b| b.1.total_cmp(&a.1));
        let guess = |(class, score): (usize, f64)| Guess {
            class,
            label: self.id2label.get(&class).cloned(),
            score: (score * 1e6).round() / 1e6,
        };
        scores.into_iter().take(count).map(guess).collect()
    }
}

/// Applies a softmax, unless the outputs already are probabilities.
fn probabilities(outputs: &[f32]) -> Vec<f64> {
    let values: Vec<_> = outputs.iter().copied().map(f64::from).collect();
    if values.iter().all(|&value| value >= 0.0) && (values.iter().sum::<f64>() - 1.0).abs() < 1e-3 {
        return values;
    }
    let largest = values.iter().copied().fold(f64::MIN, f64::max);
    let weights: Vec<_> = values.iter().map(|value| (value - largest).exp()).collect();
    let total: f64 = weights.iter().sum();
    weights.iter().map(|weight| weight / total).collect()
}
