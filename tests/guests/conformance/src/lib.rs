//! The stage of the conformance cases (tests/data/README.md): results that are hashes of its inputs.

use rayorch_sdk::raw::{self, Config, Grain, Outcome, Port, Shape, Signature};
use rayorch_sdk::{Failure, Result, Value, codec};
use serde::Deserialize;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Emit {
    Int,
    Bool,
    Ints,
    Bools,
}

#[derive(Deserialize)]
struct Hashed {
    inputs: usize,
    emit: Vec<Emit>,
    salt: u32,
    k: u32,
    record: u32,
    group: u32,
}

impl raw::Stage for Hashed {
    const NAME: &'static str = "hashed";

    fn init(config: Config<'_>) -> Result<Self> {
        config.parse()
    }

    fn signature(&self) -> Signature {
        let input =
            |position| Port { name: format!("in{position}"), shape: Shape::Any, optional: true };
        let output = |(position, emit): (usize, &Emit)| {
            let shape = match emit {
                Emit::Int => Shape::Any,
                Emit::Bool => Shape::Boolean,
                Emit::Ints | Emit::Bools => Shape::List,
            };
            Port { name: format!("out{position}"), shape, optional: false }
        };
        Signature {
            inputs: (0..self.inputs).map(input).collect(),
            outputs: self.emit.iter().enumerate().map(output).collect(),
        }
    }

    fn run_grains(&mut self, batch: &[Grain]) -> Result<Vec<Outcome>> {
        batch.iter().map(|grain| self.run(grain)).collect()
    }
}

impl Hashed {
    fn run(&self, grain: &Grain) -> Result<Outcome> {
        let decode =
            |input: &Option<Vec<u8>>| input.as_deref().map_or(Ok(Value::Null), codec::decode);
        let arguments = json(&Value::List(grain.iter().map(decode).collect::<Result<_, _>>()?))?;
        let hash = |tag: &str| fnv(&format!("{}:{tag}:{arguments}", self.salt)) >> 8;
        if hash("g").checked_rem(self.group) == Some(0) {
            return Ok(Outcome::GroupFailure("the hash says group".to_owned()));
        }
        if hash("r").checked_rem(self.record) == Some(0) {
            return Ok(Outcome::RecordFailure("the hash says record".to_owned()));
        }

        let int = |tag: String| Value::Integer((hash(&tag) % 100_000).into());
        let boolean = |tag: String| Value::Bool(hash(&tag) % 4 != 0);
        let output = |(j, emit): (usize, &Emit)| {
            let tags = || (0..hash("n") % self.k).map(|i| format!("{j}.{i}"));
            codec::encode(&match emit {
                Emit::Int => int(j.to_string()),
                Emit::Bool => boolean(j.to_string()),
                Emit::Ints => Value::List(tags().map(int).collect()),
                Emit::Bools => Value::List(tags().map(boolean).collect()),
            })
        };
        Ok(Outcome::Values(self.emit.iter().enumerate().map(output).collect::<Result<_, _>>()?))
    }
}

fn json(value: &Value) -> Result<String> {
    Ok(match value {
        Value::Null => "null".to_owned(),
        Value::Bool(boolean) => boolean.to_string(),
        Value::Integer(integer) => integer.to_string(),
        Value::List(items) => {
            format!("[{}]", items.iter().map(json).collect::<Result<Vec<_>>>()?.join(","))
        }
        other => return Err(Failure::attempt(format!("no case has a value like {other:?}"))),
    })
}

fn fnv(text: &str) -> u32 {
    text.bytes().fold(2_166_136_261, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(16_777_619))
}

rayorch_sdk::export!(Hashed);
