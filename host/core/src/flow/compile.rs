//! Feeds parsed statements to a [`PlanBuilder`], and points its errors at the flow's text.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::Diagnostic;
use super::syntax::{Expression, Flow, Name, Operand, Statement};
use crate::{Argument, PlanBuilder, PlanError, PortId, Stage};

/// Names that no stage can have.
pub const PRIMITIVES: [&str; 6] =
    ["expand", "filter", "broadcast", "reduce", "optional", "tolerate"];

/// The Ports that have names.
pub type Scope = BTreeMap<String, PortId>;

/// Adds `flow` to `plan`. `scope` holds the source Ports, and gains those that the flow names.
pub fn compile(
    flow: &Flow<'_>,
    stages: &BTreeMap<String, Stage>,
    plan: &mut PlanBuilder,
    scope: &mut Scope,
) -> Result<(), Diagnostic> {
    let named = scope.values().copied().collect();
    let mut compiler = Compiler { flow, stages, plan, scope, named };
    flow.statements.iter().try_for_each(|statement| compiler.assign(statement))
}

struct Compiler<'a> {
    flow: &'a Flow<'a>,
    stages: &'a BTreeMap<String, Stage>,
    plan: &'a mut PlanBuilder,
    scope: &'a mut Scope,
    /// The Ports that have a name already. If one is given a second, messages use the first.
    named: BTreeSet<PortId>,
}

impl Compiler<'_> {
    fn assign(&mut self, Statement { targets, value }: &Statement<'_>) -> Result<(), Diagnostic> {
        let ports = self.ports(value)?;
        if ports.len() != targets.len() {
            let span = targets[0].span.start..targets[targets.len() - 1].span.end;
            return Err(Diagnostic::new(format!("`{}` does not fit these names", value.name.text))
                .label(span, format!("names: {}", targets.len()))
                .label(value.span.clone(), format!("outputs: {}", ports.len()))
                .help("give each output one name, or `_` to leave it unused"));
        }
        for (target, port) in targets.iter().zip(ports).filter(|(target, _)| target.text != "_") {
            if self.scope.insert(target.text.to_owned(), port).is_some() {
                return Err(Diagnostic::new(format!("`{}` already names a Port", target.text))
                    .label(target.span.clone(), "")
                    .help("each name is given once: choose another"));
            }
            if self.named.insert(port) {
                self.plan.name(port, target.text);
            }
        }
        Ok(())
    }

    fn port(&mut self, expression: &Expression<'_>) -> Result<PortId, Diagnostic> {
        let name = expression.name.text;
        match self.ports(expression)?[..] {
            [port] => Ok(port),
            ref ports => Err(Diagnostic::new(format!("`{name}` has {} outputs", ports.len()))
                .label(expression.span.clone(), "one Port is needed here")
                .help(format!("name them on a line of their own: `a, b = {name}(…)`"))),
        }
    }

    fn ports(&mut self, expression: &Expression<'_>) -> Result<Vec<PortId>, Diagnostic> {
        let Some(operands) = &expression.operands else {
            return Ok(vec![self.look_up(&expression.name)?]);
        };
        let name = expression.name.text;
        let (positional, keyword) = split_operands(name, operands)?;
        let misused = |form: &str| {
            Diagnostic::new(format!("`{name}` is given the wrong operands"))
                .label(expression.span.clone(), "")
                .help(format!("write it as `{form}`"))
        };
        let place = |error| locate(error, expression, positional.iter().copied().chain(keyword));

        if !PRIMITIVES.contains(&name) {
            let known = self.stages.keys().map(String::as_str);
            let stage = self
                .stages
                .get(name)
                .ok_or_else(|| unknown_stage(name, expression.name.span.clone(), known))?;
            let arguments: Result<Vec<_>, _> =
                positional.iter().map(|operand| self.argument(operand)).collect();
            return self.plan.call(name, stage, &arguments?).map_err(place);
        }

        let ports: Result<Vec<_>, _> =
            positional.iter().map(|operand| self.port(operand)).collect();
        let (ports, keyword) = (ports?, keyword.map(|operand| self.port(operand)).transpose()?);
        let built = match (name, &ports[..], keyword) {
            ("expand", [_, ..], _) => self.plan.expand(&ports),
            ("expand", ..) => return Err(misused("expand(list)")),
            ("reduce", [_, ..], members) => self.plan.reduce(&ports, members),
            ("reduce", ..) => return Err(misused("reduce(children)")),
            ("filter", &[value, mask], None) | ("filter", &[value], Some(mask)) => {
                self.plan.filter(value, mask).map(|port| vec![port])
            }
            ("filter", ..) => return Err(misused("filter(value, mask)")),
            ("broadcast", &[value], Some(like)) => {
                self.plan.broadcast(value, like).map(|port| vec![port])
            }
            ("broadcast", ..) => return Err(misused("broadcast(parent, like=children)")),
            ("tolerate", &[value], _) => Ok(vec![self.plan.tolerate(value)]),
            ("tolerate", ..) => return Err(misused("tolerate(value)")),
            _ => {
                return Err(Diagnostic::new("`optional` marks one input of a stage")
                    .label(expression.span.clone(), "")
                    .help("write it in the Call: `stage(a, optional(b))`"));
            }
        };
        built.map_err(place)
    }

    fn argument(&mut self, expression: &Expression<'_>) -> Result<Argument, Diagnostic> {
        match (expression.name.text, expression.operands.as_deref()) {
            ("optional", Some([Operand { keyword: None, value }])) => {
                self.port(value).map(Argument::optional)
            }
            _ => self.port(expression).map(Argument::from),
        }
    }

    fn look_up(&self, name: &Name<'_>) -> Result<PortId, Diagnostic> {
        self.scope.get(name.text).copied().ok_or_else(|| {
            let error = Diagnostic::new(format!("no Port is named `{}`", name.text))
                .label(name.span.clone(), "");
            let mut targets = self.flow.statements.iter().flat_map(|statement| &statement.targets);
            match targets.find(|target| target.text == name.text && name.text != "_") {
                Some(later) => error
                    .label(later.span.clone(), "it is made here")
                    .help("a line can use only the Ports of the lines above it"),
                None => error.suggest(
                    name.text,
                    self.scope.keys().map(String::as_str),
                    "Ports come from `[source]` and from the lines above",
                ),
            }
        })
    }
}

/// The error for a Call of a stage that is not among those `known`.
pub fn unknown_stage<'a>(
    name: &str,
    span: Range<usize>,
    known: impl Iterator<Item = &'a str>,
) -> Diagnostic {
    let help = format!("add a `[stages.{name}]` table that names its plugin");
    Diagnostic::new(format!("no stage is named `{name}`")).label(span, "").suggest(
        name,
        known.chain(PRIMITIVES),
        help,
    )
}

type Operands<'a> = (Vec<&'a Expression<'a>>, Option<&'a Expression<'a>>);

/// The positional operands, and the one keyword operand that `callee` allows.
fn split_operands<'a>(
    callee: &str,
    operands: &'a [Operand<'a>],
) -> Result<Operands<'a>, Diagnostic> {
    let allowed = match callee {
        "broadcast" => Some("like"),
        "reduce" => Some("members"),
        "filter" => Some("mask"),
        _ => None,
    };
    let (mut positional, mut keyword) = (Vec::new(), None);
    for operand in operands {
        match &operand.keyword {
            None => positional.push(&operand.value),
            Some(name) if Some(name.text) == allowed && keyword.is_none() => {
                keyword = Some(&operand.value);
            }
            Some(name) => {
                let help = match allowed {
                    Some(allowed) => format!("its only keyword is one `{allowed}=`"),
                    None => "pass its inputs in order, without names".to_owned(),
                };
                return Err(Diagnostic::new(format!("`{callee}` takes no `{}=` here", name.text))
                    .label(name.span.clone(), "")
                    .help(help));
            }
        }
    }
    Ok((positional, keyword))
}

/// Turns the operand positions in `error` into spans of the text.
fn locate<'a>(
    error: PlanError,
    whole: &Expression<'_>,
    operands: impl Iterator<Item = &'a Expression<'a>>,
) -> Diagnostic {
    let spans: Vec<_> = operands.map(|operand| operand.span.clone()).collect();
    let to_span = |(position, remark): (usize, _)| (spans[position].clone(), remark);
    let mut labels: Vec<_> = error.labels.into_iter().map(to_span).collect();
    if labels.is_empty() {
        labels.push((whole.span.clone(), String::new()));
    }
    Diagnostic { message: error.message, labels, help: error.help }
}
