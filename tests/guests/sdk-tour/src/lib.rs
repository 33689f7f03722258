//! One stage for each form that the Rust SDK accepts.

use rayorch_sdk::http::Request;
use rayorch_sdk::nn::{Model, Tensor};
use rayorch_sdk::{Blob, Bytes, Failure, Result, Value, log, stage};
use serde::{Deserialize, Serialize};

#[stage]
fn echo(value: Value) -> Value {
    value
}

#[derive(Deserialize)]
struct Scale {
    factor: i64,
}

#[stage(outputs(scaled, positive))]
fn scale(#[config] config: &Scale, number: i64, offset: Option<i64>) -> (i64, bool) {
    let scaled = number * config.factor + offset.unwrap_or(0);
    (scaled, scaled > 0)
}

#[stage]
fn words<'a>(text: &'a str, separator: Option<&str>) -> Vec<&'a str> {
    text.split(separator.unwrap_or(" ")).collect()
}

#[stage]
fn shout(file: Blob) -> Result<Blob> {
    log::info!("read {} bytes", file.size());
    Ok(Blob::write(std::io::read_to_string(file.reader())?.to_uppercase().as_bytes()))
}

#[stage]
fn peek(file: Blob) -> Bytes {
    file.read(1, 3).into()
}

#[stage]
fn fail(how: &str) -> Result<String> {
    match how {
        "record" => Err(Failure::record("a bad record")),
        "group" => Err(Failure::group("a bad group")),
        "attempt" => Err(Failure::attempt("a bad moment")),
        "crash" => panic!("a bad bug"),
        _ => Ok(how.to_owned()),
    }
}

#[stage(batch)]
fn parse(text: Vec<&str>) -> Result<Vec<i64>> {
    text.iter().map(|text| Ok(text.parse()?)).collect()
}

struct Total(i64);

#[stage(batch)]
impl Total {
    fn new() -> Self {
        Self(0)
    }

    fn run(&mut self, number: Vec<i64>) -> Vec<Result<i64>> {
        let add = |number| {
            self.0 = self.0.checked_add(number).ok_or("the total overflows")?;
            Ok(self.0)
        };
        number.into_iter().map(add).collect()
    }
}

#[derive(Serialize)]
struct Scores {
    dims: Vec<usize>,
    scores: Vec<f64>,
    labels: Option<String>,
}

#[stage]
fn orient(channels: usize) -> Result<Scores> {
    let model = Model::new("orientation");
    let pixels: Vec<_> =
        (0..channels * 224 * 224).map(|index| (index % 97) as f32 / 64.0).collect();
    let outputs = model.run([("0", Tensor::new(&[1, channels, 224, 224], &pixels)?)])?;
    let output = outputs.first()?;
    let scores = output.data::<f32>()?.iter().map(|&score| score.into()).collect();
    Ok(Scores { dims: output.dims(), scores, labels: model.metadata("character") })
}

#[stage]
fn get(url: &str) -> Result<String> {
    Ok(Request::get(url).send()?.success()?.text()?.to_owned())
}

rayorch_sdk::export!(echo, scale, words, shout, peek, fail, parse, Total, orient, get);
