//! What a trust policy refuses.

use rayorch_bundle::{Bundle, Contents, Digest};
use rayorch_tests::Finished;

use super::{BUNDLE, RECIPE, User, pipeline};

/// Both `bundle verify` and `run` must refuse the bundle with `message`.
#[track_caller]
fn assert_refused(user: &User, message: &str) {
    user.verify().exits(1).says(message);
    user.write("mine.toml", pipeline(BUNDLE, ""));
    user.refuses("mine.toml --trust trust.toml").says(message);
    user.refuses(&format!("{BUNDLE} --trust trust.toml")).says(message);
}

#[test]
fn unsigned_bundles_unknown_keys_and_too_few_signers_are_refused() {
    let user = User::new();
    user.trust(&["author", "reviewer"], "signatures = 2");
    assert_refused(&user, "the bundle is unsigned");
    user.sign("stranger");
    assert_refused(&user, "signed by an unknown key");
    user.sign("author");
    assert_refused(&user, "too few trusted signers: 1 (author) of 2 needed");
    user.sign("reviewer");
    user.runs("mine.toml --trust trust.toml");
}

#[test]
fn one_key_counts_once() {
    let user = User::new();
    user.trust(&["author", "reviewer"], "signatures = 2");
    user.sign("author");
    user.sign("author").says("Already signed");
    user.sh(&format!("bundle unpack {BUNDLE} parts")).exits(0);
    user.minisign("-S -s author.key -m parts/manifest.json -x again.minisig").exits(0);
    user.sh(&format!("bundle sign {BUNDLE} --attach again.minisig")).exits(0);
    assert_refused(&user, "`author` signed twice, which counts once");

    user.write("reviewer.pub", user.read("author.pub"));
    user.trust(&["author", "reviewer"], "signatures = 2");
    user.verify().exits(2).says("`author` and `reviewer` are the same key");
}

#[test]
fn a_signature_does_not_carry_over_to_other_contents() {
    let user = User::new();
    user.trust(&["author"], "");
    user.sign("author");
    let signed = Bundle::open(&user.path(BUNDLE)).unwrap();
    user.write("old.minisig", signed.signatures()[0].text());
    user.write("notes/a.txt", "something else");
    user.sh("bundle pack").exits(0);
    user.sh(&format!("bundle sign {BUNDLE} --attach old.minisig")).exits(0);
    assert_refused(&user, "the signature of `author` does not match");
}

#[test]
fn a_revoked_bundle_or_component_is_refused() {
    let user = User::new();
    user.sign("author");
    user.trust(&["author"], &format!("revoked = [{:?}]", user.digest()));
    assert_refused(&user, "the bundle is revoked");
    user.trust(&["author"], &format!("revoked = [\"{}\"]", Digest::of(&user.bytes("tour.wasm"))));
    assert_refused(&user, "`tour.wasm` is revoked");
    user.refuses("words.toml --trust trust.toml").says("the component is revoked");
}

#[test]
fn an_undeclared_import_is_refused() {
    let user = User::new();
    let hide_http = |component: &[u8]| {
        let mut imports = rayorch_sandbox::imports(component).unwrap();
        imports.retain(|import| !import.starts_with("wasi:http/outgoing-handler"));
        Ok(Contents { stages: vec!["shout".into()], imports })
    };
    let bundle = rayorch_bundle::pack(&user.path("bundle.toml"), hide_http).unwrap();
    bundle.save(&user.path(BUNDLE)).unwrap();
    user.trust(&["author"], "");
    user.sign("author");
    assert_refused(&user, "`tour.wasm` imports `wasi:http/outgoing-handler");
    user.refuses("mine.toml").says("which the manifest does not declare");
}

#[test]
fn a_local_component_runs_unless_the_policy_says_no() {
    let user = User::new();
    user.trust(&["author"], "");
    user.runs("words.toml --trust trust.toml");
    user.trust(&["author"], "local_wasm = false");
    user.refuses("words.toml --trust trust.toml").says("allows only bundles");
    user.sign("author");
    user.runs(&format!("{BUNDLE} --trust trust.toml"));

    user.write("config/rayorch-host/trust.toml", user.read("trust.toml"));
    user.refuses("words.toml").says("allows only bundles");
    user.refuses("words.toml --trust absent.toml").says("absent.toml");
}

#[test]
fn the_policy_caps_what_is_asked_for_and_what_is_given() {
    let user = User::new();
    let most = "[grants]\nhosts = ['*.example.org']\nfolders = [{ path = 'notes' }]";
    user.trust(&["author"], most);
    user.write("bundle.toml", format!("{RECIPE}grants.env = ['TOKEN']"));
    user.sh("bundle pack").exits(0);
    user.sign("author");
    assert_refused(&user, "asks for more than the trust policy allows: the variable `TOKEN`");

    std::os::unix::fs::symlink(user.path("in"), user.path("notes/link")).unwrap();
    let folder = |more| format!("folders = [{{ guest = '/notes', {more} }}]");
    for (grant, message) in [
        ("hosts = ['notexample.org']".to_owned(), "the host `notexample.org`"),
        ("model_bytes = true".to_owned(), "loading models from bytes"),
        (folder("path = 'notes', write = true"), "writing to the folder"),
        (folder("path = 'notes/../in'"), "reading the folder"),
        (folder("path = 'notes/link'"), "reading the folder"),
    ] {
        user.write("mine.toml", pipeline("./tour.wasm", &grant));
        user.refuses("mine.toml --trust trust.toml").says(message);
    }
    let allowed = format!("hosts = ['api.example.org:8000']\n{}", folder("path = 'notes'"));
    user.write("mine.toml", pipeline("./tour.wasm", &allowed));
    user.runs("mine.toml --trust trust.toml");
}

#[test]
fn keys_are_private_and_may_have_a_password() {
    let user = User::new();
    let with_password = |line: &str, password| {
        Finished::from(user.prepare(line).env("RAYORCH_KEY_PASSWORD", password).output().unwrap())
    };
    user.sh("bundle keygen author").exits(1).says("--no-password");
    with_password("bundle keygen author", "right").exits(0);
    let permissions = user.path("author.key").metadata().unwrap().permissions();
    assert_eq!(std::os::unix::fs::PermissionsExt::mode(&permissions) & 0o077, 0);
    user.sh("bundle keygen author --no-password").exits(2).says("exists already");

    let sign = format!("bundle sign {BUNDLE} --key author.key");
    with_password(&sign, "wrong").exits(2).says("Wrong password");
    with_password(&sign, "right").exits(0);
    user.sh(&format!("bundle verify {BUNDLE} --key author.pub")).exits(0);
    user.sh(&format!("bundle verify {BUNDLE}")).exits(1).says("no key to check it against");

    user.minisign("-G -W -s other.key -p other.pub").exits(0);
    user.sign("other");
    user.sh(&format!("bundle verify {BUNDLE} --key other.pub")).exits(0);
}
