//! Any flow text must compile, or be refused with labels that lie within it.
#![no_main]

use std::collections::BTreeMap;

use rayorch_core::flow::{self, Diagnostic, Scope};
use rayorch_core::{PlanBuilder, Shape, Stage};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Err(diagnostic) = compile(text) {
        assert!(!diagnostic.labels.is_empty(), "{diagnostic:?}");
        for (span, _) in &diagnostic.labels {
            assert!(text.get(span.clone()).is_some(), "{diagnostic:?}");
        }
    }
});

fn compile(text: &str) -> Result<(), Diagnostic> {
    let flow = flow::parse(text)?;
    for (name, span) in flow.called() {
        assert_eq!(name, &text[span]);
    }
    let mut plan = PlanBuilder::default();
    let mut scope = Scope::from(["x", "y"].map(|name| (name.to_owned(), plan.source(name))));
    flow::compile(&flow, &stages(), &mut plan, &mut scope)?;
    for (name, port) in scope {
        plan.sink(&name, port);
    }
    // A refusal is as good as a plan: only a panic is a finding.
    let _ = plan.finish();
    Ok(())
}

fn stages() -> BTreeMap<String, Stage> {
    let stage = |name: &str, inputs, outputs, shape| {
        let mut stage = Stage::untyped(inputs, outputs);
        stage.inputs[0].optional = false;
        stage.outputs[0].shape = shape;
        (name.to_owned(), stage)
    };
    BTreeMap::from([
        stage("one", 1, 1, Shape::Any),
        stage("two", 2, 1, Shape::Any),
        stage("fork", 1, 2, Shape::List),
        stage("test", 1, 1, Shape::Boolean),
        stage("split", 1, 1, Shape::List),
    ])
}
