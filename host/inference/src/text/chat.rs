//! A chat template, rendered by `minijinja` with the settings that `transformers` gives Jinja.

use std::collections::BTreeMap;
use std::io;

use minijinja::syntax::SyntaxConfig;
use minijinja::value::{Kwargs, Serde};
use minijinja::{Environment, Error, ErrorKind, Value};
use serde::Serialize;
use serde_json::Value as Json;
use serde_json::ser::{Formatter, PrettyFormatter, Serializer};

use super::{Assets, check_length, read};
use crate::{InferError, Unavailable};

const NAME: &str = "chat template";
/// One unit pays for an instruction or for 64 bytes of data, so this bounds both time and memory.
const FUEL: u64 = 2_000_000;
const MAX_DEPTH: usize = 100;

pub struct ChatTemplate {
    environment: Environment<'static>,
    /// `bos_token` and the like, which a template may print.
    special_tokens: BTreeMap<String, String>,
}

impl ChatTemplate {
    pub(crate) fn load(assets: &Assets) -> Result<Self, Unavailable> {
        let json = |name: &str| match read(assets, name)? {
            Some(text) => serde_json::from_str::<Json>(&text)
                .map_err(|error| Unavailable::new(format!("{name} is malformed: {error}"))),
            None => Ok(Json::Null),
        };
        let settings = json("tokenizer_config.json")?;
        let (for_processor, processor) =
            (json("chat_template.json")?, json("processor_config.json")?);
        let in_json = [&for_processor, &processor, &settings].into_iter().find_map(template_in);
        let source = read(assets, "chat_template.jinja")?.or(in_json).ok_or_else(|| {
            Unavailable::new(
                "it has no chat template in chat_template.jinja, chat_template.json or \
                 tokenizer_config.json",
            )
            .help("use the instruction-tuned version of the model")
        })?;
        let environment = environment(&source)
            .map_err(|error| Unavailable::new(format!("its chat template is unusable: {error}")))?;
        let mut special_tokens = special_tokens_in(&json("special_tokens_map.json")?);
        special_tokens.extend(special_tokens_in(&settings));
        Ok(Self { environment, special_tokens })
    }

    /// Renders a JSON list of messages, and then what prompts the model to reply.
    pub fn render(&self, messages: &str) -> Result<String, InferError> {
        check_length("the conversation", messages)?;
        let messages: Vec<Json> = serde_json::from_str(messages).map_err(|error| {
            InferError::invalid(format!("the messages are not a JSON list: {error}"))
        })?;
        let tokens =
            self.special_tokens.iter().map(|(name, it)| (name.as_str(), Value::from(it.as_str())));
        let context: BTreeMap<&str, Value> = tokens
            .chain([
                ("messages", Value::from(Serde(&messages))),
                ("add_generation_prompt", Value::from(true)),
                ("tools", Value::from(())),
                ("documents", Value::from(())),
            ])
            .collect();
        let template = self.environment.get_template(NAME);
        template.and_then(|template| template.render(Value::from(Serde(&context)))).map_err(
            |error| InferError::invalid(format!("the chat template refuses the messages: {error}")),
        )
    }
}

/// A file has one template, or a list of them by name.
fn template_in(file: &Json) -> Option<String> {
    let template = match &file["chat_template"] {
        Json::Array(named) => &named.iter().find(|it| it["name"] == "default")?["template"],
        single => single,
    };
    template.as_str().map(str::to_owned)
}

fn special_tokens_in(file: &Json) -> BTreeMap<String, String> {
    let entries = file.as_object().into_iter().flatten().filter(|(key, _)| key.ends_with("_token"));
    let text = |token: &Json| token.as_str().or(token["content"].as_str()).map(str::to_owned);
    entries.filter_map(|(key, token)| Some((key.clone(), text(token)?))).collect()
}

fn environment(source: &str) -> Result<Environment<'static>, Error> {
    let mut environment = Environment::new();
    environment.set_syntax(SyntaxConfig::builder().trim_blocks(true).lstrip_blocks(true).build()?);
    environment.set_fuel(Some(FUEL));
    environment.set_recursion_limit(MAX_DEPTH);
    environment.set_unknown_method_callback(minijinja_contrib::pycompat::unknown_method_callback);
    environment.add_function("raise_exception", |message: String| -> Result<Value, Error> {
        Err(Error::new(ErrorKind::InvalidOperation, message))
    });
    environment.add_filter("tojson", to_json);
    environment.add_template_owned(NAME, without_generation_tags(source))?;
    Ok(environment)
}

/// `transformers` adds the tag `generation`, which only marks the replies for training.
fn without_generation_tags(source: &str) -> String {
    let replace = |piece: &str| match piece.split_once("%}") {
        Some((tag, _)) => match tag.trim_matches([' ', '-', '+']) {
            "generation" => piece.replacen("generation", "if true", 1),
            "endgeneration" => piece.replacen("endgeneration", "endif", 1),
            _ => piece.to_owned(),
        },
        None => piece.to_owned(),
    };
    source.split("{%").map(replace).collect::<Vec<_>>().join("{%")
}

/// Python's `json.dumps`, as models saw it in training. Jinja's own filter escapes for HTML.
fn to_json(value: &Value, options: Kwargs) -> Result<String, Error> {
    const WIDEST_INDENT: usize = 16;
    let mut text = Vec::new();
    let written = match options.get::<Option<usize>>("indent")? {
        Some(width) => {
            let indent = vec![b' '; width.min(WIDEST_INDENT)];
            let formatter = PrettyFormatter::with_indent(&indent);
            value.serialize(&mut Serializer::with_formatter(Bounded(&mut text), formatter))
        }
        None => value.serialize(&mut Serializer::with_formatter(Bounded(&mut text), Spaced)),
    };
    written.map_err(|error| Error::new(ErrorKind::InvalidOperation, error.to_string()))?;
    Ok(String::from_utf8_lossy(&text).into_owned())
}

/// A list can hold the same long value many times at no cost in fuel, until it is written out.
struct Bounded<'a>(&'a mut Vec<u8>);

impl io::Write for Bounded<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.0.len() + bytes.len() > super::MAX_TEXT_BYTES {
            return Err(io::Error::other("the JSON is too long"));
        }
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Puts a space after each comma and colon.
struct Spaced;

impl Formatter for Spaced {
    fn begin_array_value<W: ?Sized + io::Write>(
        &mut self,
        to: &mut W,
        first: bool,
    ) -> io::Result<()> {
        if first { Ok(()) } else { to.write_all(b", ") }
    }

    fn begin_object_key<W: ?Sized + io::Write>(
        &mut self,
        to: &mut W,
        first: bool,
    ) -> io::Result<()> {
        self.begin_array_value(to, first)
    }

    fn begin_object_value<W: ?Sized + io::Write>(&mut self, to: &mut W) -> io::Result<()> {
        to.write_all(b": ")
    }
}
