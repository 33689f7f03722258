//! Runs a small model of each kind on a device, and compares what it computes with the CPU.
//!
//! The models have seeded random weights and are written to a temporary folder, from which they are
//! declared and loaded like those of any pipeline.

mod convolution;
mod decoder;
mod families;
mod generation;
mod numbers;

use std::path::Path;
use std::sync::Arc;

use tempfile::TempDir;

use crate::{Device, InferError, Model, ModelOptions, ModelSpec, Models, Unavailable, onnx};
use families::Family;
use numbers::Noise;

/// The models of the test.
pub struct SelfTest {
    models: Models,
    executor: tokio::runtime::Runtime,
    /// Each kind, with its model on the CPU. They are dropped before their files are removed.
    references: Vec<(Kind, Arc<Model>)>,
    _folder: TempDir,
}

/// How one kind of model did on one device.
#[derive(Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// `convolution`, or the `model_type` of a checkpoint.
    pub model: &'static str,
    /// What the speed counts: `images` or `tokens`.
    pub unit: &'static str,
    /// The units per second, if the results were right.
    pub speed: Result<f64, Failure>,
}

/// Why a model failed the test.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    #[error(transparent)]
    Load(#[from] Unavailable),
    #[error(transparent)]
    Inference(#[from] InferError),
    #[error("its output `{output}` has {found} values, not {expected}")]
    Size { output: &'static str, found: usize, expected: usize },
    #[error("its output `{output}` is off by {:.1}% of the CPU's largest value", share * 100.0)]
    Values { output: &'static str, share: f32 },
    #[error("at step {step} it chose the token {found}, where the CPU clearly prefers {expected}")]
    Token { step: usize, found: i64, expected: i64 },
    #[error("it sampled the tokens {found:?}, not {expected:?}")]
    Sampling { found: Vec<i64>, expected: Vec<i64> },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    Convolution,
    Generative(Family),
}

impl SelfTest {
    /// Writes the models. `cache_dir` is where ONNX Runtime may be installed.
    pub fn new(cache_dir: &Path) -> Result<Self, Unavailable> {
        let folder = TempDir::new().map_err(Unavailable::io("write in", &std::env::temp_dir()))?;
        let models = Models::new(ModelOptions {
            cache_dir: cache_dir.to_owned(),
            folder: None,
            base_dir: folder.path().to_owned(),
            cores: 1,
        });
        let mut references = Vec::new();
        for kind in [Kind::Convolution].into_iter().chain(Family::ALL.map(Kind::Generative)) {
            kind.write(&folder.path().join(kind.name()))?;
            references.push((kind, kind.declare(&models, Device::Cpu)));
        }
        let executor = tokio::runtime::Builder::new_current_thread().build();
        let executor = executor.map_err(|error| Unavailable::new(error.to_string()))?;
        Ok(Self { models, executor, references, _folder: folder })
    }

    /// Tests one kind of model at each turn of the iterator, and unloads it again. Blocks.
    pub fn on(&self, device: Device) -> impl Iterator<Item = Outcome> {
        self.references.iter().map(move |&(kind, ref reference)| {
            let tested = kind.declare(&self.models, device);
            let unit = if kind == Kind::Convolution { "images" } else { "tokens" };
            let speed = self.executor.block_on(kind.check(&tested, reference));
            Outcome { model: kind.name(), unit, speed }
        })
    }
}

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Self::Convolution => "convolution",
            Self::Generative(family) => family.model_type(),
        }
    }

    fn write(self, path: &Path) -> Result<(), Unavailable> {
        if let Self::Generative(family) = self {
            return family.write(path);
        }
        let mut noise = Noise(0);
        let model = onnx::convolutional(|count, summed| noise.weights(count, summed));
        std::fs::write(path, model).map_err(Unavailable::io("write", path))
    }

    fn declare(self, models: &Models, device: Device) -> Arc<Model> {
        models.declare(self.name(), ModelSpec { device, ..ModelSpec::from_path(self.name()) })
    }

    async fn check(self, tested: &Arc<Model>, reference: &Arc<Model>) -> Result<f64, Failure> {
        match self {
            Self::Convolution => {
                convolution::check(&*tested.graph().await?, &*reference.graph().await?).await
            }
            Self::Generative(family) => {
                let (tested, reference) =
                    (tested.checkpoint().await?, reference.checkpoint().await?);
                generation::check(family, &tested, &reference).await
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use serde_json::Value;

    use super::*;

    /// Checks a copy of a model that has one weight zeroed, as a faulty kernel might leave it.
    fn check_without(test: &SelfTest, family: Family, weight: &str) -> Result<f64, Failure> {
        let folder = TempDir::new().unwrap();
        family.write(folder.path()).unwrap();
        let path = folder.path().join("model.safetensors");
        let mut file = fs::read(&path).unwrap();
        let (length, rest) = file.split_first_chunk_mut().unwrap();
        let (header, data) = rest.split_at_mut(u64::from_le_bytes(*length) as usize);
        let header: Value = serde_json::from_slice(header).unwrap();
        let offset = |end: usize| header[weight]["data_offsets"][end].as_u64().unwrap() as usize;
        data[offset(0)..offset(1)].fill(0);
        fs::write(path, file).unwrap();

        let kind = Kind::Generative(family);
        let tested = test.models.declare("faulty", ModelSpec::from_path(folder.path()));
        test.executor.block_on(kind.check(&tested, &kind.declare(&test.models, Device::Cpu)))
    }

    #[test]
    fn a_fault_in_one_layer_fails_the_test() {
        let test = SelfTest::new(&crate::cache_dir()).unwrap();
        for (family, weight) in [
            (Family::Llama, "model.layers.1.self_attn.k_proj.weight"),
            (Family::Qwen2, "model.layers.0.self_attn.v_proj.bias"),
            (Family::Whisper, "model.encoder.layers.0.self_attn.v_proj.weight"),
        ] {
            let failure = check_without(&test, family, weight).unwrap_err();
            assert!(matches!(failure, Failure::Token { .. }), "{weight}: {failure}");
        }
        let failure = check_without(&test, Family::Qwen25Vl, "visual.blocks.0.attn.qkv.bias");
        assert!(matches!(failure, Err(Failure::Values { output: "features", .. })), "{failure:?}");

        let mut other = Noise(7);
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, onnx::convolutional(|count, summed| other.weights(count, summed)))
            .unwrap();
        let tested = test.models.declare("faulty", ModelSpec::from_path(file.path()));
        let failure =
            test.executor.block_on(Kind::Convolution.check(&tested, &test.references[0].1));
        assert!(matches!(failure, Err(Failure::Values { output: "map", .. })), "{failure:?}");
    }

    #[test]
    fn rounding_passes_and_a_nan_does_not() {
        let bytes = |values: [f32; 2]| numbers::floats(&[2], values).data;
        let compare = |found| numbers::compare("y", &bytes(found), &bytes([10.0, 0.0]));
        assert!(compare([10.01, 0.01]).is_ok());
        assert!(compare([10.0, 1.0]).is_err() && compare([-f32::NAN, 0.0]).is_err());
    }
}
