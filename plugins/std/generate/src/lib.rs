//! `std:generate`: asks a language or vision-language model that runs in the host.
//!
//! The one stage, `ask`, has the ports and the config of `std:served#ask`. It turns each input into
//! tokens (`prompt`) and pixels (`picture`, `vision`), and the decode loop then writes the replies of
//! a whole batch together (`answering`).

mod answering;
mod checkpoint;
mod config;
mod penalties;
mod picture;
mod prompt;
mod vision;

use rayorch_chat::Request;
use rayorch_sdk::nn::Tensor;
use rayorch_sdk::{Result, Value, stage};

use crate::answering::Answering;
use crate::checkpoint::Checkpoint;
use crate::config::Config;

struct Ask {
    config: Config,
    /// Filled by the first batch, because `check` calls `new` and must not fetch the model.
    checkpoint: Option<Checkpoint>,
}

#[stage(batch)]
impl Ask {
    fn new(config: Config) -> Result<Self> {
        config.check()?;
        Ok(Self { config, checkpoint: None })
    }

    /// `content` is text, an image, or a list of those.
    fn run(&mut self, content: Vec<Value>) -> Result<Vec<Result<Option<String>>>> {
        let Self { config, checkpoint } = self;
        let checkpoint = &*match checkpoint {
            Some(checkpoint) => checkpoint,
            None => checkpoint.insert(Checkpoint::read(config)?),
        };
        // A model that can see takes image features in every call, even one that has no image.
        let width = checkpoint.hidden_size;
        let zeros = Tensor::new(&[1, width], &vec![0.0_f32; width])?;
        let shared = Vec::from_iter(checkpoint.vision.as_ref().map(|_| ("features", &zeros)));
        let answer = |content| {
            Answering::new(config, checkpoint, &shared, Request::new(&config.chat, content)?)
        };
        rayorch_decoding::run(&checkpoint.model, content.into_iter().map(answer).collect(), &shared)
    }
}

rayorch_sdk::export!(Ask);
