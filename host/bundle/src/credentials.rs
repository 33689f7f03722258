//! The credentials that `docker login` stored.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use oci_client::secrets::RegistryAuth;
use serde::Deserialize;

use crate::error::{Result, error};
use crate::files;

/// Docker Hub's login is filed under this name.
const DOCKER_HUB: &str = "https://index.docker.io/v1/";

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Config {
    auths: BTreeMap<String, Login>,
    cred_helpers: BTreeMap<String, String>,
    creds_store: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Login {
    auth: String,
    username: String,
    password: String,
    identitytoken: String,
    registrytoken: String,
}

pub fn find(registry: &str) -> Result<RegistryAuth> {
    let folder = std::env::var_os("DOCKER_CONFIG").map(PathBuf::from);
    let folder = folder.or_else(|| Some(dirs::home_dir()?.join(".docker")));
    let Some(path) = folder.map(|it| it.join("config.json")).filter(|it| it.exists()) else {
        return Ok(RegistryAuth::Anonymous);
    };
    // The parser's message could quote a secret.
    let malformed = || error!(Usage, "{} is malformed: run `docker login` again", path.display());
    let config: Config =
        serde_json::from_str(&files::read_text(&path)?).map_err(|_| malformed())?;

    let server =
        if matches!(registry, "docker.io" | "index.docker.io") { DOCKER_HUB } else { registry };
    let helper = config.cred_helpers.get(server).unwrap_or(&config.creds_store);
    if !helper.is_empty()
        && let Some(auth) = ask_helper(helper, server)?
    {
        return Ok(auth);
    }
    let Some((_, login)) = config.auths.iter().find(|(key, _)| host(key) == host(server)) else {
        return Ok(RegistryAuth::Anonymous);
    };
    let (mut user, mut password) = (login.username.clone(), login.password.clone());
    if !login.auth.is_empty() {
        let pair = BASE64_STANDARD.decode(&login.auth).map_err(|_| malformed())?;
        let pair = String::from_utf8_lossy(&pair);
        let (name, secret) = pair.split_once(':').ok_or_else(malformed)?;
        (user, password) = (name.to_owned(), secret.to_owned());
    }
    Ok(if !login.registrytoken.is_empty() {
        RegistryAuth::Bearer(login.registrytoken.clone())
    } else if !login.identitytoken.is_empty() {
        RegistryAuth::Basic(user, login.identitytoken.clone())
    } else if user.is_empty() {
        RegistryAuth::Anonymous
    } else {
        RegistryAuth::Basic(user, password)
    })
}

fn host(server: &str) -> &str {
    let bare = server.split_once("://").map_or(server, |(_, rest)| rest);
    bare.split_once('/').map_or(bare, |(host, _)| host)
}

/// `None` if the helper holds nothing for `server`.
fn ask_helper(helper: &str, server: &str) -> Result<Option<RegistryAuth>> {
    #[derive(Deserialize)]
    #[serde(rename_all = "PascalCase")]
    struct Answer {
        username: String,
        secret: String,
    }

    let program = format!("docker-credential-{helper}");
    let ask = || {
        let mut command = Command::new(&program);
        let mut child = command.arg("get").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        // Ignore a failed write: the helper may have answered without reading its input.
        child.stdin.take().map(|mut stdin| stdin.write_all(server.as_bytes()));
        child.wait_with_output()
    };
    let output = ask().map_err(|error| {
        error!(Io, "cannot run `{program}`, which Docker's config.json names: {error}")
    })?;
    if !output.status.success() {
        return Ok(None);
    }
    let Answer { username, secret } = serde_json::from_slice(&output.stdout)
        .map_err(|_| error!(Io, "`{program}` gave a malformed answer"))?;
    Ok((!secret.is_empty()).then_some(RegistryAuth::Basic(username, secret)))
}
