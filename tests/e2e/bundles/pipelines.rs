//! Bundle files in pipelines, and pipelines in bundles.

use super::{BUNDLE, RECIPE, User, pipeline};

fn repack(user: &User, pipeline: &str) {
    user.write("words.toml", pipeline);
    user.sh("bundle pack").exits(0);
}

#[test]
fn the_lock_file_pins_a_bundle_file() {
    let user = User::new();
    user.write("mine.toml", pipeline(&format!("./{BUNDLE}#shout"), ""));
    user.runs("mine.toml");
    user.sign("author");
    user.runs("mine.toml");

    user.write("notes/a.txt", "something else");
    user.sh("bundle pack").exits(0);
    user.refuses("mine.toml").says("has changed").says("delete its line in");
    user.write("mine.lock", "format = 1");
    user.runs("mine.toml");
    assert!(user.read("mine.lock").contains(&user.digest()));

    user.write("mine.toml", pipeline(&format!("./{BUNDLE}#whisper"), ""));
    user.refuses("mine.toml").says("no stage `whisper`").says("shout");
}

#[test]
fn a_bundled_pipeline_gets_only_the_grants_that_the_user_gives() {
    let user = User::new();
    repack(&user, &pipeline("./tour.wasm", "env = ['TOKEN']"));
    user.refuses(BUNDLE).says("asks for the variable `TOKEN`").says("--set");
    user.runs(&format!("{BUNDLE} --set stages.shout.env=[\"TOKEN\"]"));

    user.sign("author");
    user.trust(&["author"], "");
    user.refuses(&format!("{BUNDLE} --trust trust.toml")).says("asks for the variable `TOKEN`");
    user.trust(&["author"], "grants.env = ['TOKEN']");
    user.runs(&format!("{BUNDLE} --trust trust.toml"));
}

#[test]
fn a_bundled_pipeline_reaches_its_own_files_and_no_others() {
    let user = User::new();
    let folder = |path: &str| format!("folders = [{{ path = {path:?}, guest = '/notes' }}]");
    repack(&user, &pipeline("./tour.wasm", &folder("notes")));
    user.runs(BUNDLE);

    let (inputs, component) = (user.path("in"), user.path("tour.wasm"));
    repack(&user, &pipeline("./tour.wasm", &folder(inputs.to_str().unwrap())));
    user.refuses(BUNDLE).says("asks for reading the folder");
    repack(&user, &pipeline(component.to_str().unwrap(), ""));
    user.refuses(BUNDLE).says("is not a component of the bundle");
    let model = format!("models = ['m']\n[models.m]\npath = {:?}", user.path("in/note.txt"));
    repack(&user, &pipeline("./tour.wasm", &model));
    user.refuses(&format!("{BUNDLE} --set stages.shout.models=[\"m\"]")).says("outside the bundle");
}

#[test]
fn one_of_several_pipelines_is_chosen_by_name() {
    let user = User::new();
    user.write("more/other.toml", pipeline("../tour.wasm", ""));
    user.write("bundle.toml", RECIPE.replace("\"words.toml\"", "\"words.toml\", \"more\""));
    user.sh("bundle pack").exits(0);
    user.refuses(BUNDLE).says("other, words");
    user.runs(&format!("{BUNDLE}#other"));
}

#[test]
fn a_bundle_pins_its_models() {
    let user = User::new();
    let (pinned, other) = ("a".repeat(64), "b".repeat(64));
    user.write("bundle.toml", format!("{RECIPE}models.m.sha256 = '{pinned}'"));
    user.sh("bundle pack").exits(0);
    let granted =
        |sha256| format!("models = ['m']\n[models.m]\npath = 'm.onnx'\nsha256 = '{sha256}'");
    user.write("mine.toml", pipeline(BUNDLE, &granted(&other)));
    user.refuses("mine.toml").says("the model `m`").says(&pinned);
    user.write("mine.toml", pipeline(BUNDLE, &granted(&pinned)));
    user.runs("mine.toml");
}

#[test]
fn a_bundled_pipeline_reads_only_its_input_and_writes_only_its_output() {
    let user = User::new();
    let (sound, private) = (pipeline("./tour.wasm", ""), user.write("private.txt", "private"));
    for glob in ["../*.txt", private.to_str().unwrap()] {
        repack(&user, &sound.replace("*.txt", glob));
        assert_ne!(user.start(BUNDLE).status, Some(0));
        assert!(!user.path("out/private.txt").exists());
    }
    user.write("in/list.jsonl", r#"{"file": "../private.txt"}"#);
    repack(&user, &sound.replace(r#"files = "*.txt""#, r#"jsonl = "*.jsonl", manifest = "file""#));
    user.refuses(BUNDLE).says("asks to open the files and URLs");
    user.start(&format!("{BUNDLE} --set source.manifest=file")).exits(0);

    for template in ["../{path}.out", user.path("{path}.out").to_str().unwrap()] {
        repack(&user, &sound.replace("{path}.txt", template));
        assert_ne!(user.start(BUNDLE).status, Some(0));
        assert!(!user.path("note.out").exists());
    }
}
