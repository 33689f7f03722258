//! The pages on writing stages and handing them around.

use rayorch_tests::{Scratch, checkout, guest};

use super::page::{Page, overlay, type_in};
use crate::bundles::registry::Registry;

#[test]
fn a_first_filter() {
    let page = Page::open("docs/writing-stages.md");
    let ([start, try_it], [stage, _], [change]) =
        (page.blocks("sh"), page.blocks("python"), page.blocks("toml"));
    let scratch = Scratch::new();
    type_in(&scratch, &start);
    assert_eq!(scratch.shard_rows("sieve/out/kept").len(), 2);

    scratch.write("sieve/plugin.py", scratch.read("sieve/plugin.py") + &stage);
    assert_eq!(type_in(&scratch, &format!("cd sieve\n{try_it}")).stdout, "false\n");

    scratch.write("sieve/pipeline.toml", overlay(&scratch.read("sieve/pipeline.toml"), &change));
    scratch.write("sieve/data/more.jsonl", r#"{"text": "this one has https://example.org in it"}"#);
    let summary =
        scratch.run(&["run", "sieve/pipeline.toml", "sieve/data", "-o", "out2", "--json"]).exits(0);
    assert_eq!(
        (scratch.shard_rows("out2/kept").len(), &summary.json()["inputs"]["dropped"]),
        (2, &2.into())
    );
}

#[test]
fn the_code_in_each_language() {
    let page = Page::open("docs/writing-stages.md");
    let ([rust], [_, python], [ts], [c]) =
        (page.blocks("rust"), page.blocks("python"), page.blocks("ts"), page.blocks("c"));
    let [samples] = page.blocks("json");
    let scratch = Scratch::new();
    for (language, file, code) in [
        ("rust", "src/lib.rs", rust),
        ("python", "plugin.py", python),
        ("ts", "plugin.ts", ts),
        ("c", "plugin.c", c),
    ] {
        scratch.run(&["plugin", "new", "--lang", language, language]).exits(0);
        scratch.write(format!("{language}/{file}"), code);
        scratch.write(format!("{language}/samples.jsonl"), &samples);
        scratch.write(format!("{language}/empty.txt"), "");
        let grain = if language == "c" { "--input @plugin.c --input 3" } else { "" };
        type_in(
            &scratch,
            &format!("cd {language}\nrayorch-host plugin build\nrayorch-host plugin test {grain}"),
        );
    }
}

#[test]
fn one_pipeline_mixes_four_languages() {
    let scratch = Scratch::new();
    scratch.copy(checkout().join("examples/four-languages"), "");
    Page::open("examples/four-languages/README.md").follow(&scratch);
    assert_eq!(
        scratch.read("out/garden.txt"),
        "The garden opens at eight and closes at dusk.\nAsk [email] for a place on the waiting list.\n"
    );
}

#[test]
fn handing_over_a_bundle() {
    let (scratch, registry) = (Scratch::new(), Registry::start());
    let page = Page::open("docs/bundles.md").replace("registry.example.org", &registry.host);
    let [hand_over, by_minisign, grant] = page.blocks("sh");
    let (author, user) = hand_over.split_once("# The user").unwrap();
    type_in(&scratch, "rayorch-host plugin new --lang c sieve\nrayorch-host plugin build sieve");
    type_in(&scratch, &format!("cd sieve\n{author}"));
    scratch.copy(scratch.path("sieve/ada.pub"), "ada.pub");
    scratch.copy(scratch.path("sieve/data"), "data");
    type_in(&scratch, &format!("{user}{}{grant}", by_minisign.replace("KEYID", "*")));
    assert_eq!(scratch.shard_rows("out/kept").len(), 2);

    let [recipe, policy, stages] = page.blocks("toml");
    scratch.write("sieve/bundle.toml", recipe);
    scratch.write("sieve/stopwords/en.txt", "the");
    type_in(&scratch, "cd sieve\nrayorch-host bundle pack");

    type_in(&scratch, "rayorch-host bundle keygen grace --no-password");
    let key = |name: &str| scratch.read(&format!("{name}.pub")).lines().last().unwrap().to_owned();
    scratch.write(
        "trust.toml",
        policy.replacen("RW...", &key("ada"), 1).replacen("RW...", &key("grace"), 1),
    );
    let base = r#"format = 1
        flow = "kept = filter(filter(text, long_enough(text)), classify(text))"
        source = { jsonl = "*.jsonl", ports = { text = "text" } }
        sinks.kept.jsonl = "kept/{shard}.jsonl""#;
    scratch.write("both.toml", overlay(base, &stages));
    let check = ["check", "both.toml", "--trust", "trust.toml"];
    scratch.run(&check).exits(2).says("too few trusted signers");
    let push = author.lines().find(|line| line.contains("bundle push")).unwrap();
    type_in(
        &scratch,
        &format!("rayorch-host bundle sign sieve-0.1.0.bundle --key grace.key\n{push}"),
    );
    scratch.run(&check).exits(0);
}

#[test]
fn grants_and_limits() {
    let page = Page::open("docs/sandbox.md")
        .replace("./caption.wasm", format!("{}#copy", guest("probe").display()));
    let [grants, limits] = page.blocks("toml");
    let base = r#"format = 1
        flow = """pages = expand(split(pdf))
                  image = caption(render(broadcast(pdf, like=pages), pages))"""
        source = { files = "*.pdf", port = "pdf" }
        stages = { split.plugin = "std:pdf", render.plugin = "std:pdf" }
        models.labels.path = "labels.onnx"
        sinks.image.jsonl = "images.jsonl""#;
    let scratch = Scratch::new();
    scratch.write("pipeline.toml", overlay(&overlay(base, &grants), &limits));
    type_in(&scratch, "mkdir prompts scratch\nrayorch-host check pipeline.toml");
}
