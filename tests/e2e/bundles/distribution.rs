//! Bundles on their way from an author to a user.

use std::os::unix::fs::PermissionsExt;

use rayorch_bundle::Digest;
use rayorch_tests::Finished;
use serde_json::json;

use super::registry::Registry;
use super::{ASSET, BUNDLE, User, pipeline};

#[test]
fn a_bundle_goes_from_pack_to_run() {
    let (registry, author, user) = (Registry::start(), User::new(), User::new());
    let reference = format!("{}/team/words:1.0", registry.host);
    author.sign("author");
    author.sh(&format!("bundle push {BUNDLE} {reference}")).exits(0);

    user.write("author.pub", author.read("author.pub"));
    user.trust(&["author"], "");
    user.sh(&format!("bundle pull {reference} -o got.bundle --trust trust.toml")).exits(0);
    assert!(user.bytes("got.bundle") == author.bytes(BUNDLE));
    user.sh("bundle verify got.bundle --trust trust.toml").exits(0).says("signed by author");
    user.sh(&format!("bundle verify {reference} --key author.pub")).exits(0);
    user.runs("got.bundle --trust trust.toml");
    user.runs(&format!("oci://{reference} --trust trust.toml"));

    user.sh("bundle unpack got.bundle parts").exits(0);
    assert_eq!(user.read("parts/files/notes/a.txt"), ASSET);
    let report = user.sh("bundle inspect got.bundle --json").json();
    let signature = format!("parts/{}.minisig", report["signatures"][0].as_str().unwrap());
    let check = format!("-V -p author.pub -m parts/manifest.json -x {signature}");
    assert!(user.minisign(&check).exits(0).stdout.contains(&author.digest()));
    user.write("parts/manifest.json", "{}");
    user.minisign(&check).exits(1);
}

#[test]
fn packing_is_reproducible_and_signing_keeps_the_digest() {
    let (one, other) = (User::new(), User::new());
    let asset = std::fs::File::open(other.path("notes/a.txt")).unwrap();
    asset.set_modified(std::time::UNIX_EPOCH).unwrap();
    asset.set_permissions(PermissionsExt::from_mode(0o700)).unwrap();
    other.sh("bundle pack").exits(0);
    assert!(one.bytes(BUNDLE) == other.bytes(BUNDLE));
    one.sign("author");
    assert_eq!(one.digest(), other.digest());
}

#[test]
fn a_reviewer_adds_a_signature_in_the_registry() {
    let (registry, user) = (Registry::start(), User::new());
    let reference = format!("{}/words:1.0", registry.host);
    let unsigned = user.bytes(BUNDLE);
    user.trust(&["author", "reviewer"], "signatures = 2");
    user.sign("author");
    user.sh(&format!("bundle push {BUNDLE} {reference}")).exits(0);
    user.sh(&format!("bundle verify {reference} --trust trust.toml"))
        .exits(1)
        .says("1 (author) of 2");

    // The reviewer's copy lacks the author's signature, which must survive the push.
    user.write(BUNDLE, unsigned);
    user.sign("reviewer");
    user.sh(&format!("bundle push {BUNDLE} {reference}")).exits(0);
    user.sh(&format!("bundle verify {reference} --trust trust.toml"))
        .exits(0)
        .says("author, reviewer");
}

#[test]
fn a_pinned_pipeline_refuses_a_moved_tag_and_runs_offline() {
    let (registry, user) = (Registry::start(), User::new());
    let reference = format!("oci://{}/words:1.0", registry.host);
    let push = format!("bundle push {BUNDLE} {reference}");
    user.trust(&["author"], "");
    user.sign("author");
    user.sh(&push).exits(0);
    let first = user.digest();
    user.write("mine.toml", pipeline(&reference, ""));
    user.runs("mine.toml --trust trust.toml");
    assert!(user.read("mine.lock").contains(&format!("\"{reference}\" = \"{first}\"")));

    user.write("notes/a.txt", "something else");
    user.sh("bundle pack").exits(0);
    user.sign("author");
    user.sh(&push).exits(0);
    std::fs::rename(user.path("cache/bundles"), user.path("kept")).unwrap();
    let refused = user.refuses("mine.toml --trust trust.toml");
    refused.says("the tag `1.0` has moved").says(&first).says(&user.digest()).says("mine.lock");
    user.sh(&format!("bundle pull {reference}@{first}")).exits(1).says("has moved");

    drop(registry);
    user.start("mine.toml --trust trust.toml").exits(1).says("cannot reach");
    std::fs::rename(user.path("kept"), user.path("cache/bundles")).unwrap();
    user.runs("mine.toml --trust trust.toml");
    user.trust(&["author"], &format!("revoked = [{first:?}]"));
    user.refuses("mine.toml --trust trust.toml").says("is revoked");
}

#[test]
fn a_remote_bundle_needs_a_trusted_signature_or_a_digest() {
    let (registry, user) = (Registry::start(), User::new());
    let repository = format!("oci://{}/words", registry.host);
    user.sign("stranger");
    user.sh(&format!("bundle push {BUNDLE} {repository}:1.0")).exits(0);

    user.write("mine.toml", pipeline(&format!("{repository}:1.0"), ""));
    user.refuses("mine.toml").says("needs a trusted signature or a pinned digest");
    assert!(!user.path("mine.lock").exists());
    user.sh(&format!("bundle pull {repository}:1.0")).exits(1).says("--unverified");
    user.sh(&format!("bundle pull {repository}:1.0 --unverified")).exits(0);
    user.sh(&format!("bundle pull {repository}:2.0")).exits(1).says("not found");

    registry.damage(ASSET.as_bytes());
    user.write("mine.toml", pipeline(&format!("{repository}@{}", user.digest()), ""));
    user.refuses("mine.toml").says("`notes/a.txt` was altered");
}

#[test]
fn a_plain_wasm_artifact_runs_by_digest() {
    let (registry, user) = (Registry::start(), User::new());
    let (component, config) =
        (user.bytes("tour.wasm"), br#"{"architecture":"wasm","os":"wasip2"}"#);
    let blob = |kind, bytes: &[u8]| json!({"mediaType": kind, "digest": Digest::of(bytes), "size": bytes.len()});
    let manifest = json!({
        "schemaVersion": 2,
        "mediaType": "application/vnd.oci.image.manifest.v1+json",
        "config": blob("application/vnd.wasm.config.v0+json", config),
        "layers": [blob("application/wasm", &component)],
    });
    let manifest = format!("{manifest:#}");
    registry.upload("plain", "1", &manifest, &[config, &component]);

    let reference = format!("{}/plain@{}", registry.host, Digest::of(manifest.as_bytes()));
    user.write("mine.toml", pipeline(&reference, ""));
    user.runs("mine.toml");
    user.sh(&format!("bundle pull {reference} -o plain.bundle")).exits(0);
    user.sh("bundle unpack plain.bundle parts").exits(0);
    assert!(user.bytes("parts/files/component.wasm") == component);
}

#[test]
fn dockers_stored_credentials_are_used() {
    let (registry, user) = (Registry::start_with_login(), User::new());
    let host = &registry.host;
    let push = format!("bundle push {BUNDLE} {host}/words:1.0");
    user.sh(&push).exits(1).says(&format!("docker login {host}"));

    let login = json!({"auths": {host: {"auth": "YWRhOnNlc2FtZQ=="}}});
    user.write("docker/config.json", login.to_string());
    user.sh(&push).exits(0);

    user.write("docker/config.json", json!({"credHelpers": {host: "tests"}}).to_string());
    let helper = "#!/bin/sh\nread server\necho '{\"Username\": \"ada\", \"Secret\": \"sesame\"}'\n";
    let helper = user.write("bin/docker-credential-tests", helper);
    std::fs::set_permissions(helper, PermissionsExt::from_mode(0o755)).unwrap();
    let mut inspect = user.prepare(&format!("bundle inspect {host}/words:1.0 --json"));
    let inspected = Finished::from(inspect.env("PATH", user.path("bin")).output().unwrap());
    assert_eq!(inspected.exits(0).json()["digest"], user.digest());
}
