//! What goes into a model and what comes out.

use serde_json::{Value, json};

use super::onnx::{self, BOOL, F32, Graph, STRING};
use super::{Probe, assert_holds, floats, integers, to_double};

#[test]
fn every_tensor_type_goes_in_and_comes_out() {
    let types = [
        ("f16", 10, 2),
        ("f32", 1, 4),
        ("f64", 11, 8),
        ("bf16", 16, 2),
        ("u8", 2, 1),
        ("i32", 6, 4),
        ("i64", 7, 8),
    ];
    let mut graph = Graph::new();
    let (mut inputs, mut expected) = (Vec::new(), Vec::new());
    for (kind, element, size) in types {
        let output = format!("{kind} transposed");
        graph =
            graph.input(kind, element).node("Transpose", &[kind], &output).output(&output, element);
        let data =
            |order: [u8; 6]| order.iter().flat_map(|&byte| vec![byte; size]).collect::<Vec<_>>();
        inputs.insert(0, json!([kind, kind, [2, 3], data([1, 2, 3, 4, 5, 6])]));
        expected.push(json!([output, kind, [3, 2], data([1, 4, 2, 5, 3, 6])]));
    }
    let replies =
        Probe::of(&graph.model(13), "compute", "", "").ask(&[json!({ "inputs": inputs })]);
    assert_eq!(replies, [json!(expected)]);
}

#[test]
fn shapes_may_change_from_one_inference_to_the_next() {
    let shapes: [&[u32]; 4] = [&[4], &[2, 1, 2], &[0, 3], &[]];
    let filled = |name, shape: &[u32], value| {
        floats(name, shape, &vec![value; shape.iter().product::<u32>() as usize])
    };
    let requests = shapes.map(|shape| json!({ "inputs": [filled("x", shape, 1.0)] }));
    let expected =
        shapes.map(|shape| json!([filled("y", if shape.is_empty() { &[1] } else { shape }, 2.0)]));
    assert_eq!(Probe::of(&onnx::doubler(), "compute", "", "").ask(&requests), expected);
}

#[test]
fn inputs_go_by_name_or_position_and_one_may_be_handed_back() {
    let graph = Graph::new().input("a", F32).input("b", F32).node("Sub", &["a", "b"], "difference");
    let model = graph.output("difference", F32).output("a", F32).model(13);
    let request = |five: &str, two: &str| json!({ "inputs": [floats(five, &[1], &[5.0]), floats(two, &[1], &[2.0])] });
    let reply =
        |difference, a| json!([floats("difference", &[1], &[difference]), floats("a", &[1], &[a])]);
    let replies = Probe::of(&model, "compute", "", "").ask(&[
        request("b", "a"),
        request("", ""),
        request("1", "0"),
    ]);
    assert_eq!(replies, [reply(-3.0, 2.0), reply(3.0, 5.0), reply(-3.0, 2.0)]);
}

#[test]
fn booleans_travel_as_bytes_and_strings_are_unsupported() {
    let not = Graph::new().input("x", BOOL).node("Not", &["x"], "y").output("y", BOOL).model(13);
    let text =
        Graph::new().input("x", STRING).node("Identity", &["x"], "y").output("y", STRING).model(13);
    let request = |model: &[u8], data: [u8; 2]| json!({ "buffers": [model], "inputs": [["x", "u8", [2], data]] });
    let probe = Probe::of(&not, "compute", "model_bytes = true", "");
    let replies =
        probe.ask(&[request(&not, [0, 1]), request(&not, [0, 2]), request(&text, [0, 1])]);
    assert_eq!(replies[0], json!([["y", "u8", [2], [1, 0]]]));
    assert_holds(&replies[1], &["InvalidArgument", "only 0 and 1"]);
    assert_holds(&replies[2], &["UnsupportedOperation", "`x`"]);
}

#[test]
fn mistakes_come_back_as_error_codes() {
    let graph = Graph::new().input("a", F32).input("b", F32).node("Add", &["a", "b"], "y");
    let [a, b] = ["a", "b"].map(|name| floats(name, &[2], &[1.0, 2.0]));
    let with = |inputs: &[&Value]| json!({ "inputs": inputs });
    let huge = json!(["b", "f32", vec![u32::MAX; 4], []]);
    let cases = [
        (json!({ "model": "other" }), "NotFound: `other` is not granted"),
        (with(&[&a]), "InvalidArgument: input `b` is missing"),
        (with(&[&a, &a]), "InvalidArgument: input `a` is given twice"),
        (
            with(&[&a, &floats("c", &[1], &[0.0])]),
            "InvalidArgument: the model has no input `c`; it takes `a`, `b`",
        ),
        (
            with(&[&a, &integers("b", &[2], &[1, 2])]),
            "InvalidArgument: input `b` must be F32, not I64",
        ),
        (with(&[&a, &floats("b", &[3], &[1.0])]), "InvalidArgument: input `b` has 4 bytes"),
        (with(&[&a, &huge]), "InvalidArgument: input `b` has 0 bytes"),
        (with(&[&a, &floats("b", &[3], &[0.0; 3])]), "broadcast"),
    ];
    let (mut requests, expected): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
    requests.push(with(&[&a, &b]));
    let replies =
        Probe::of(&graph.output("y", F32).model(13), "compute", "replicas = 1", "").ask(&requests);
    for (reply, expected) in replies.iter().zip(&expected) {
        assert_holds(reply, &[expected]);
    }
    assert_eq!(replies[expected.len()], json!([floats("y", &[2], &[2.0, 4.0])]));
}

#[test]
fn argmax_replaces_the_chosen_output_in_old_and_new_opsets() {
    let scores = [1.0, 7.0, 3.0, 9.0, -2.0, 9.0];
    for opset in [11, 13, 18, 21] {
        let graph = Graph::new().input("x", F32).node("Add", &["x", "x"], "y").node(
            "Identity",
            &["x"],
            "kept",
        );
        let model = graph.output("y", F32).output("kept", F32).model(opset);
        let probe = Probe::of(&model, "compute", "", "argmax = ['y']");
        let expected = json!([
            integers("y.argmax", &[1, 2], &[1, 0]),
            floats("y.max", &[1, 2], &[14.0, 18.0]),
            floats("kept", &[1, 2, 3], &scores),
        ]);
        assert_eq!(
            probe.ask(&[json!({ "inputs": [floats("x", &[1, 2, 3], &scores)] })]),
            [expected]
        );
    }
    let misspelt = Probe::of(&onnx::doubler(), "compute", "", "argmax = ['z']");
    misspelt.run(&[to_double()]).exits(1).says("`argmax` names `z`, but the outputs are `y`");
}

#[test]
fn a_declared_model_may_keep_its_weights_in_another_file() {
    for (keys, expected) in [
        ("", json!([floats("y", &[2], &[11.5, 16.0])])),
        (
            "argmax = true",
            json!([integers("y.argmax", &[1], &[1]), floats("y.max", &[1], &[16.0])]),
        ),
    ] {
        let probe = Probe::new("compute", "", &format!("path = 'models/m.onnx'\n{keys}"));
        probe.scratch.write("models/m.onnx", onnx::with_external_data("m.data"));
        probe.scratch.write("models/m.data", [10.0_f32, 20.0].map(f32::to_le_bytes).concat());
        assert_eq!(probe.ask(&[to_double()]), [expected]);
    }
}

#[test]
fn only_the_metadata_and_declared_assets_of_granted_models_are_visible() {
    let probe =
        Probe::of(&onnx::doubler(), "look_up", "", "assets = ['vocab.txt']\ndevice = 'cpu'");
    probe.scratch.write("vocab.txt", "words");
    let asked = [
        ["m", "labels"],
        ["m", "vocab.txt"],
        ["m", "rayorch.device"],
        ["m", "pipeline.toml"],
        ["n", "labels"],
        ["m", "rayorch.inputs"],
    ];
    let inputs = r#"[{"name":"x","type":"f32","shape":[]}]"#;
    assert_eq!(
        json!(probe.ask(&asked.map(|pair| json!(pair)))),
        json!([
            ["cat\ndog", null],
            [null, "words"],
            ["cpu", null],
            [null, null],
            [null, null],
            [inputs, null]
        ])
    );
}
