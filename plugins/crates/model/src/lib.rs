//! Reads what an ONNX model says about itself, for the stages that must adapt to it.
//!
//! Everything here comes from the model's metadata or its asset files, through the host. Asking for
//! metadata makes the host load the model, so call these functions from a stage's `run`, not `new`.

use rayorch_sdk::Result;
use rayorch_sdk::nn::Model;
use serde::Deserialize;
use yaml_rust2::{Yaml, YamlLoader};

/// One input of a model's graph.
#[derive(Deserialize)]
pub struct Input {
    pub name: String,
    /// The size of each axis, with -1 for a dynamic one. `None` if the input is not a tensor.
    pub shape: Option<Vec<i64>>,
}

/// Lists the model's inputs in the graph's order. Returns `None` if the stage is not granted it.
pub fn inputs(model: &Model) -> Option<Result<Vec<Input>>> {
    let json = model.metadata("rayorch.inputs")?;
    Some(serde_json::from_str(&json).map_err(Into::into))
}

/// Lists the symbols that a PaddleOCR model predicts: characters, or a table model's HTML tags.
///
/// PaddlePaddle's exports keep the list in the asset `inference.yml`, which is tried first. RapidAI's
/// keep it in the metadata key `character`, one symbol to a line.
pub fn character_dict(model: &Model) -> Option<Vec<String>> {
    listed(model, &["PostProcess", "character_dict"])
}

/// Lists the classes of a PaddlePaddle detector, from the same two places as [`character_dict`].
pub fn label_list(model: &Model) -> Option<Vec<String>> {
    listed(model, &["label_list"])
}

fn listed(model: &Model, keys: &[&str]) -> Option<Vec<String>> {
    let from_asset = || listed_in(&String::from_utf8(model.asset("inference.yml")?).ok()?, keys);
    let from_metadata = || Some(model.metadata("character")?.lines().map(str::to_owned).collect());
    from_asset().or_else(from_metadata)
}

/// Reads the list that `keys` lead to. YAML parses an unquoted digit as a number and `~` as null, so
/// those are turned back into text.
fn listed_in(yaml: &str, keys: &[&str]) -> Option<Vec<String>> {
    let documents = YamlLoader::load_from_str(yaml).ok()?;
    let character = |entry: &Yaml| match entry {
        Yaml::String(text) | Yaml::Real(text) => Some(text.clone()),
        Yaml::Integer(digit) => Some(digit.to_string()),
        Yaml::Null => Some("~".into()),
        _ => None,
    };
    let list = keys.iter().fold(documents.first()?, |table, &key| &table[key]);
    list.as_vec()?.iter().map(character).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_list_is_read_from_yaml_with_anchors_and_quotes() {
        let yaml = "Hpi:\n  a: &id001\n    x: [1]\n  b: *id001\nPostProcess:\n  name: CTCLabelDecode\n  \
                    character_dict:\n  - \u{3000}\n  - ''''\n  - '#'\n  - \\\n  - '0'\n  - 1\n  - y\n  - \"\\U0001F600\"\n";
        assert_eq!(
            listed_in(yaml, &["PostProcess", "character_dict"]).unwrap(),
            ["\u{3000}", "'", "#", "\\", "0", "1", "y", "😀"]
        );
    }
}
