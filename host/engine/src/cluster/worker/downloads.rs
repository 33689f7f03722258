//! Components and models, fetched from the coordinator once and kept by digest in the user's cache.

use std::io::Write;
use std::path::{Component, Path, PathBuf};

use futures_util::{StreamExt, stream};
use rayorch_cluster::protocol::{File, ModelFiles};
use rayorch_cluster::{Error as LinkError, LARGEST_FETCH_BYTES, Peer, Request};
use sha2::{Digest, Sha256};

use super::SessionError;
use crate::Builtins;
use crate::error::Error;

const REQUESTS_IN_FLIGHT: usize = 4;

pub(super) fn folder() -> Result<PathBuf, Error> {
    let folder = rayorch_inference::cache_dir().join("fetched");
    std::fs::create_dir_all(&folder).map_err(|error| Error::io("create", &folder, error))?;
    Ok(folder)
}

pub(super) async fn bytes(
    coordinator: &Peer,
    file: File,
    builtins: &Builtins,
) -> Result<Vec<u8>, SessionError> {
    if let Some(bytes) = builtins.with_digest(file.sha256) {
        return Ok(bytes.to_vec());
    }
    let path = cached(coordinator, file).await?;
    Ok(std::fs::read(&path).map_err(|error| Error::io("read", &path, error))?)
}

/// Lays a model out in `folder` as `--models` would have it.
pub(super) async fn model(
    coordinator: &Peer,
    name: &str,
    folder: &Path,
) -> Result<(), SessionError> {
    let described = ask(coordinator, Request::Model { name: name.to_owned() }).await?;
    let files = ModelFiles::decode(&described)
        .ok_or_else(|| LinkError::Protocol("a model's description is malformed".to_owned()))?;
    // A checkpoint has no one file of weights. Its config stands there, and is among its assets.
    let is_config = |(asset, file): &(String, File)| {
        asset == "config.json" && file.sha256 == files.weights.sha256
    };
    let onnx =
        (!files.assets.iter().any(is_config)).then(|| (format!("{name}.onnx"), files.weights));
    let assets = files.assets.into_iter().map(|(asset, file)| (format!("{name}/{asset}"), file));
    for (relative, file) in assets.chain(onnx) {
        if !Path::new(&relative).components().all(|part| matches!(part, Component::Normal(_))) {
            return Err(
                LinkError::Protocol(format!("`{relative}` cannot name a model's file")).into()
            );
        }
        let (original, link) = (cached(coordinator, file).await?, folder.join(relative));
        let linked = link
            .parent()
            .map_or(Ok(()), std::fs::create_dir_all)
            .and_then(|()| std::os::unix::fs::symlink(original, &link));
        linked.map_err(|error| Error::io("create", &link, error))?;
    }
    Ok(())
}

async fn cached(
    coordinator: &Peer,
    File { sha256, length }: File,
) -> Result<PathBuf, SessionError> {
    let folder = folder()?;
    let path = folder.join(hex::encode(sha256));
    let failed = |error: std::io::Error| Error::io("write", &path, error);
    if path.metadata().is_ok_and(|found| found.len() == length) {
        return Ok(std::path::absolute(&path).map_err(failed)?);
    }

    let (mut partial, mut hasher) =
        (tempfile::NamedTempFile::new_in(&folder).map_err(failed)?, Sha256::new());
    let offsets = stream::iter((0..length).step_by(LARGEST_FETCH_BYTES as usize));
    let part =
        |offset| ask(coordinator, Request::File { sha256, offset, length: LARGEST_FETCH_BYTES });
    let mut parts = offsets.map(part).buffered(REQUESTS_IN_FLIGHT);
    while let Some(part) = parts.next().await.transpose()? {
        hasher.update(&part);
        partial.write_all(&part).map_err(failed)?;
    }
    if hasher.finalize()[..] != sha256 {
        let problem = "a file does not have the digest that was given for it";
        return Err(LinkError::Protocol(problem.to_owned()).into());
    }
    partial.as_file().sync_data().map_err(failed)?;
    partial.persist(&path).map_err(|error| failed(error.error))?;
    Ok(std::path::absolute(&path).map_err(failed)?)
}

async fn ask(coordinator: &Peer, request: Request) -> Result<Vec<u8>, SessionError> {
    Ok(coordinator.fetch(request).await?.map_err(Error::run)?)
}
