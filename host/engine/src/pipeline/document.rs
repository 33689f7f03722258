//! A pipeline's text: read with its overrides, and quoted in error reports.

use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use rayorch_core::flow::Diagnostic;
use serde_path_to_error::Segment;
use toml::de::{DeTable, DeValue};

use super::schema::{FORMAT, PipelineFile};
use crate::error::{Error, Result};

pub(crate) struct Document {
    /// What messages call the file.
    origin: String,
    text: String,
    overrides: Vec<Override>,
}

/// One `--set KEY=VALUE`.
struct Override {
    written: String,
    key: Vec<String>,
    value: toml::Value,
}

/// Which half of a `key = value` line is wrong.
#[derive(Clone, Copy, PartialEq)]
enum Part {
    Key,
    Value,
}

impl Document {
    pub fn new(origin: String, text: String, overrides: &[String]) -> Result<Self> {
        let overrides = overrides.iter().map(|written| Override::parse(written));
        Ok(Self { origin, text, overrides: overrides.collect::<Result<_>>()? })
    }

    pub fn read(&self) -> Result<PipelineFile> {
        let mut table: toml::Table = self.text.parse().map_err(|error: toml::de::Error| {
            let diagnostic =
                Diagnostic::new(format!("this is not valid TOML: {}", error.message()));
            report(&self.origin, &self.text, &diagnostic.label(error.span().unwrap_or(0..0), ""))
        })?;
        for change in &self.overrides {
            change.apply(&mut table)?;
        }
        self.check_format(table.get("format"))?;

        serde_path_to_error::deserialize(table).map_err(|error| {
            let segment = |segment: &Segment| match segment {
                Segment::Seq { index } => index.to_string(),
                other => other.to_string(),
            };
            let key: Vec<_> = error.path().iter().map(segment).collect();
            self.explain(
                &key.iter().map(String::as_str).collect::<Vec<_>>(),
                error.inner().message(),
            )
        })
    }

    /// Whether a `--set` gave the value of `key`, or of a table above it.
    pub fn is_overridden(&self, key: &[&str]) -> bool {
        self.overrides.iter().any(|set| set.key.len() <= key.len() && set.agrees_with(key))
    }

    /// The text that the file itself gives `key`, whatever `--set` says.
    pub fn text_in_file(&self, key: &[&str]) -> Option<String> {
        let top = toml::Value::Table(self.text.parse().ok()?);
        key.iter().try_fold(&top, |value, step| value.get(step))?.as_str().map(str::to_owned)
    }

    /// Reports a mistake in the value of `key`. If the key is missing, points at its nearest table.
    pub fn wrong_value(&self, key: &[&str], diagnostic: Diagnostic) -> Error {
        self.blame(key, Part::Value, diagnostic)
    }

    pub fn wrong_key(&self, key: &[&str], diagnostic: Diagnostic) -> Error {
        self.blame(key, Part::Key, diagnostic)
    }

    /// `diagnostic` has its spans in `flow`.
    pub fn wrong_flow(&self, flow: &str, mut diagnostic: Diagnostic) -> Error {
        let written = self.span_of(&["flow"], Part::Value);
        // An escape or an override leaves no place in the file to point at.
        let Some(start) = written.and_then(|span| Some(span.start + self.text[span].find(flow)?))
        else {
            return report("flow", flow, &diagnostic);
        };
        for (span, _) in &mut diagnostic.labels {
            *span = span.start + start..span.end + start;
        }
        report(&self.origin, &self.text, &diagnostic)
    }

    fn check_format(&self, format: Option<&toml::Value>) -> Result<()> {
        let diagnostic = match format.map(toml::Value::as_integer) {
            Some(Some(FORMAT)) => return Ok(()),
            Some(Some(newer)) if newer > FORMAT => Diagnostic::new(format!(
                "this pipeline has format {newer}, and this host reads {FORMAT}"
            ))
            .help("update rayorch-host"),
            _ => Diagnostic::new("the pipeline does not state a known format")
                .help(format!("start the file with `format = {FORMAT}`")),
        };
        Err(self.wrong_value(&["format"], diagnostic))
    }

    /// Rewords an error of serde's in the terms of a pipeline file.
    fn explain(&self, key: &[&str], complaint: &str) -> Error {
        let quoted: Vec<_> = complaint.split('`').skip(1).step_by(2).collect();
        let (path, last) = (key.join("."), key.last().copied().unwrap_or_default());
        match quoted[..] {
            [written, ref known @ ..] if complaint.starts_with("unknown field") => {
                let help = format!("the keys here are {}", known.join(", "));
                let diagnostic = Diagnostic::new(format!("unknown key `{path}`"));
                self.wrong_key(key, diagnostic.suggest(written, known.iter().copied(), help))
            }
            [written, ref known @ ..] if complaint.starts_with("unknown variant") => {
                let help = format!("`{last}` is one of {}", known.join(", "));
                self.wrong_value(
                    key,
                    Diagnostic::new(format!("`{path}` cannot be `{written}`")).help(help),
                )
            }
            [missing] if complaint.starts_with("missing field") => {
                let whole =
                    if key.is_empty() { "the pipeline".to_owned() } else { format!("`{path}`") };
                self.wrong_key(key, Diagnostic::new(format!("{whole} needs `{missing}`")))
            }
            _ => {
                let plain = [
                    ("a nonzero usize", "a whole number from 1"),
                    ("a nonzero u64", "a whole number from 1"),
                    ("usize", "a whole number"),
                    ("u32", "a whole number"),
                    ("a sequence", "a list"),
                    ("a map", "a table"),
                    ("invalid type:", "found"),
                    ("invalid value:", "found"),
                ];
                let complaint = plain
                    .iter()
                    .fold(complaint.to_owned(), |text, (from, to)| text.replace(from, to));
                self.wrong_value(
                    key,
                    Diagnostic::new(format!("wrong value for `{path}`: {complaint}")),
                )
            }
        }
    }

    fn blame(&self, key: &[&str], part: Part, diagnostic: Diagnostic) -> Error {
        let in_file = self.span_of(key, part);
        let touches = |change: &&Override| {
            change.agrees_with(key)
                && !key.is_empty()
                && (change.key.len() <= key.len() || in_file.is_none() || part == Part::Value)
        };
        if let Some(Override { written, .. }) = self.overrides.iter().rfind(touches) {
            return report("--set", written, &diagnostic.label(0..written.len(), ""));
        }
        let enclosing =
            || (1..key.len()).rev().find_map(|depth| self.span_of(&key[..depth], Part::Key));
        match in_file.or_else(enclosing) {
            Some(span) => report(&self.origin, &self.text, &diagnostic.label(span, "")),
            None => report(&self.origin, &self.text, &diagnostic),
        }
    }

    fn span_of(&self, key: &[&str], part: Part) -> Option<Range<usize>> {
        let top = DeValue::Table(DeTable::parse(&self.text).ok()?.into_inner());
        let (mut value, mut span) = (&top, None);
        for step in key {
            let (name, next) = match value {
                DeValue::Table(table) => table
                    .iter()
                    .find(|(name, _)| name.get_ref() == step)
                    .map(|(name, next)| (name.span(), next))?,
                DeValue::Array(array) => {
                    array.get(step.parse::<usize>().ok()?).map(|next| (next.span(), next))?
                }
                _ => return None,
            };
            (value, span) =
                (next.get_ref(), Some(if part == Part::Key { name } else { next.span() }));
        }
        span
    }
}

impl Override {
    fn parse(written: &str) -> Result<Self> {
        let parts = written.split_once('=').map(|(key, value)| (key.trim().split('.'), value));
        let Some((key, value)) = parts.filter(|(key, _)| key.clone().all(|step| !step.is_empty()))
        else {
            return Err(Error::Usage(format!(
                "`--set {written}` is not KEY=VALUE\nhelp: for example `--set stages.recognize.batch=32`"
            )));
        };
        // What is not a TOML value is text, so that the shell's quotes are enough.
        let value = value.parse().unwrap_or_else(|_| toml::Value::String(value.to_owned()));
        Ok(Self { written: written.to_owned(), key: key.map(str::to_owned).collect(), value })
    }

    /// Whether one key is the start of the other.
    fn agrees_with(&self, key: &[&str]) -> bool {
        self.key.iter().zip(key).all(|(own, other)| own == other)
    }

    fn apply(&self, table: &mut toml::Table) -> Result<()> {
        let Some((last, way)) = self.key.split_last() else { return Ok(()) };
        let table = table_at(table, way.iter().map(String::as_str)).map_err(|problem| {
            let diagnostic = Diagnostic::new(format!("{problem}, so it has no keys"));
            report("--set", &self.written, &diagnostic.label(0..self.written.len(), ""))
        })?;
        // A key that holds text keeps holding text, even one that reads as a number or a date.
        let value = match (table.get(last), &self.value) {
            (_, toml::Value::String(_) | toml::Value::Array(_) | toml::Value::Table(_)) => {
                self.value.clone()
            }
            (Some(toml::Value::String(_)), _) | (_, toml::Value::Datetime(_)) => {
                self.written.split_once('=').map_or("", |(_, text)| text).into()
            }
            _ => self.value.clone(),
        };
        table.insert(last.clone(), value);
        Ok(())
    }
}

#[derive(Debug, thiserror::Error)]
#[error("`{0}` is not a table")]
pub(super) struct NotATable<'a>(&'a str);

/// Follows the parts of a dotted key, and creates the tables that are missing.
pub(super) fn table_at<'t, 'k>(
    top: &'t mut toml::Table,
    mut steps: impl Iterator<Item = &'k str>,
) -> Result<&'t mut toml::Table, NotATable<'k>> {
    steps.try_fold(top, |table, step| {
        table.entry(step).or_insert(toml::Table::new().into()).as_table_mut().ok_or(NotATable(step))
    })
}

fn report(origin: &str, text: &str, diagnostic: &Diagnostic) -> Error {
    let mut group = Group::with_title(Level::ERROR.primary_title(&diagnostic.message));
    if diagnostic.labels.is_empty() {
        group = group.element(annotate_snippets::Origin::path(origin));
    } else {
        let annotations = diagnostic.labels.iter().enumerate().map(|(position, (span, remark))| {
            let kind =
                if position == 0 { AnnotationKind::Primary } else { AnnotationKind::Context };
            kind.span(span.clone()).label((!remark.is_empty()).then_some(remark.as_str()))
        });
        group = group.element(Snippet::source(text).path(origin).annotations(annotations));
    }
    let mut rendered = Renderer::plain().render(&[group]);
    rendered.extend(diagnostic.help.iter().map(|help| format!("\nhelp: {help}")));
    Error::Pipeline(rendered)
}
