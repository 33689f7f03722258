//! A plugin that does whatever each input tells it to, for testing the sandbox.
//!
//! An order is a verb and perhaps an argument, such as `sleep 5`. A good answer is a list of text.

mod faults;
mod reach;

use rayorch_sdk::raw::{Config, Grain, Outcome, Port, Shape, Signature, Stage};
use rayorch_sdk::{Blob, Failure, Result, codec, stage};

#[derive(serde::Deserialize)]
struct Settings {
    /// An order to obey during `init`.
    on_init: Option<String>,
}

struct Obey;

impl Stage for Obey {
    const NAME: &'static str = "obey";

    fn init(config: Config<'_>) -> Result<Self> {
        if let Some(order) = config.parse::<Settings>()?.on_init {
            obey(&order)?;
        }
        Ok(Self)
    }

    fn signature(&self) -> Signature {
        let port = |name: &str, shape| vec![Port { name: name.to_owned(), shape, optional: false }];
        Signature { inputs: port("order", Shape::Any), outputs: port("answer", Shape::List) }
    }

    fn run_grains(&mut self, batch: &[Grain]) -> Result<Vec<Outcome>> {
        let mut outcomes = Vec::new();
        for grain in batch {
            let order: &str = codec::decode(grain[0].as_deref().unwrap_or_default())?;
            outcomes.extend(obey(order)?);
        }
        Ok(outcomes)
    }
}

fn obey(order: &str) -> Result<Vec<Outcome>> {
    let (verb, argument) = order.split_once(' ').unwrap_or((order, ""));
    Ok(match verb {
        "error" => return Err(Failure::attempt(argument)),
        "fail-record" => vec![Outcome::RecordFailure(argument.to_owned())],
        "fail-group" => vec![Outcome::GroupFailure(argument.to_owned())],
        "outcomes" => (0..argument.parse()?).map(|_| answer("")).collect::<Result<_>>()?,
        "values" => vec![Outcome::Values(vec![vec![0x80]; argument.parse()?])],
        "cbor" => vec![Outcome::Values(vec![faults::unhex(argument)?])],
        "nest" => vec![Outcome::Values(vec![faults::nested(argument.parse()?)])],
        "children" => vec![Outcome::Values(vec![codec::encode(&vec![0u8; argument.parse()?])?])],
        "text" => vec![answer(&"x".repeat(argument.parse()?))?],
        "echo" => vec![answer(argument)?],
        _ => match reach::attempt(verb, argument) {
            Some(Ok(found)) => vec![answer(&found)?],
            Some(Err(refusal)) => vec![Outcome::RecordFailure(refusal.to_string())],
            None => vec![answer(&faults::commit(verb, argument)?)?],
        },
    })
}

fn answer(text: &str) -> Result<Outcome> {
    Ok(Outcome::Values(vec![codec::encode(&vec![text])?]))
}

/// Writes its input anew, and also a blob that it then forgets.
#[stage]
fn copy(blob: Blob) -> Blob {
    Blob::write(&[0; 1 << 16]);
    Blob::write(&blob.read_all())
}

rayorch_sdk::export!(Obey, copy);
