//! Push and pull. The functions block, so call them outside any async runtime.
//!
//! Signatures are a second image, tagged with the bundle's digest: that needs nothing of a
//! registry beyond plain tags.

use std::error::Error as _;
use std::net::IpAddr;
use std::time::Duration;

use bytes::Bytes;
use futures_util::TryStreamExt;
use oci_client::client::{ClientConfig, ClientProtocol};
use oci_client::errors::{OciDistributionError as OciError, OciErrorCode};
use oci_client::secrets::RegistryAuth;
use oci_client::{Client, RegistryOperation};
use tokio::runtime::Runtime;

use crate::bundle::Artifact;
use crate::error::{Error, Result, ensure, error};
use crate::oci::{self, Descriptor};
use crate::{Bundle, Digest, Reference, credentials};

const MANIFEST_TYPES: &[&str] = &[
    oci::IMAGE_MANIFEST,
    oci::IMAGE_INDEX,
    "application/vnd.docker.distribution.manifest.v2+json",
];

/// Downloads a bundle with its signatures, and checks it against the digest in `reference`, or
/// else against `pinned`. It does not apply a trust policy.
pub fn pull(reference: &Reference, pinned: Option<Digest>) -> Result<Bundle> {
    let pull = || {
        let registry = Registry::connect(reference)?;
        // The tag is fetched even if a digest is pinned, in order to report a tag that has moved.
        let root = registry.root(&reference.name())?;
        let root = root.ok_or_else(|| error!(Io, "not found in the registry"))?;
        let found = Digest::of(&root);
        let expected = reference.digest().or(pinned).unwrap_or(found);
        ensure!(
            found == expected,
            Refused,
            "the tag `{}` has moved: it now names {found}, but {expected} is pinned",
            reference.oci.tag().unwrap_or_default()
        );
        let mut bundle = Bundle::new(registry.artifact(root)?)?;
        registry.fetch_signatures(&mut bundle)?;
        Ok(bundle)
    };
    pull().map_err(|error: Error| error.about(reference))
}

/// Uploads a bundle. Signatures that the registry already holds for it are kept.
pub fn push(bundle: &Bundle, reference: &Reference) -> Result<()> {
    let push = || {
        let digest = bundle.digest();
        ensure!(reference.digest().is_none_or(|it| it == digest), Usage, "the bundle is {digest}");
        let mut bundle = bundle.clone();
        // Use a separate client, or it would cache a pull token and try to push with it.
        Registry::connect(reference)?.fetch_signatures(&mut bundle)?;

        let registry = Registry::connect(reference)?;
        let login = registry.client.auth(&reference.oci, &registry.auth, RegistryOperation::Push);
        registry.wait(login)?;
        // Signatures go first, so that the tag never names a bundle that lacks them.
        if let Some(signatures) = bundle.signatures_artifact()? {
            registry.put(&signatures, &reference.with_tag(&bundle.signatures_tag()))?;
        }
        registry.put(&bundle.artifact, &reference.name())
    };
    push().map_err(|error: Error| error.about(reference))
}

struct Registry<'a> {
    reference: &'a Reference,
    client: Client,
    auth: RegistryAuth,
    runtime: Runtime,
}

impl<'a> Registry<'a> {
    fn connect(reference: &'a Reference) -> Result<Self> {
        // It fails only if a provider is installed already.
        #[allow(deprecated, reason = "the alternative, aws-lc, is a long C build")]
        rustls::crypto::ring::default_provider().install_default().ok();
        let host = reference.oci.registry();
        let config = ClientConfig {
            protocol: if speaks_http(host) { ClientProtocol::Http } else { ClientProtocol::Https },
            use_monolithic_push: true,
            connect_timeout: Some(Duration::from_secs(20)),
            read_timeout: Some(Duration::from_secs(300)),
            user_agent: concat!("rayorch-host/", env!("CARGO_PKG_VERSION")),
            ..ClientConfig::default()
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        Ok(Self {
            reference,
            client: Client::try_from(config).map_err(|error| explain(host, &error))?,
            auth: credentials::find(host)?,
            runtime: runtime.map_err(|error| error!(Io, "cannot start the client: {error}"))?,
        })
    }

    fn wait<T>(&self, request: impl Future<Output = Result<T, OciError>>) -> Result<T> {
        self.runtime
            .block_on(request)
            .map_err(|error| explain(self.reference.oci.registry(), &error))
    }

    fn root(&self, name: &oci_client::Reference) -> Result<Option<Bytes>> {
        self.wait(async {
            match self.client.pull_manifest_raw(name, &self.auth, MANIFEST_TYPES).await {
                Ok((root, _)) => Ok(Some(root)),
                Err(error) if is_missing(&error) => Ok(None),
                Err(error) => Err(error),
            }
        })
    }

    fn artifact(&self, root: Bytes) -> Result<Artifact> {
        Artifact::gather(root, |blob| self.blob(blob))
    }

    /// Stops at the listed size, however much the registry sends.
    fn blob(&self, blob: &Descriptor) -> Result<Bytes> {
        let digest = blob.digest.to_string();
        self.wait(async {
            let mut stream = self.client.pull_blob_stream(&self.reference.oci, &*digest).await?;
            let mut bytes = Vec::new();
            while (bytes.len() as u64) < blob.size
                && let Some(part) = stream.try_next().await?
            {
                bytes.extend_from_slice(&part);
            }
            Ok(bytes.into())
        })
    }

    fn fetch_signatures(&self, bundle: &mut Bundle) -> Result<()> {
        match self.root(&self.reference.with_tag(&bundle.signatures_tag()))? {
            Some(root) => bundle.attach_all(&self.artifact(root)?),
            None => Ok(()),
        }
    }

    fn put(&self, artifact: &Artifact, name: &oci_client::Reference) -> Result<()> {
        let content_type = oci::IMAGE_MANIFEST.parse().map_err(|error| error!(Io, "{error}"))?;
        self.wait(async {
            for (digest, bytes) in &artifact.blobs {
                let digest = digest.to_string();
                if !self.client.blob_exists(name, &digest).await? {
                    self.client.push_blob(name, bytes.clone(), &digest).await?;
                }
            }
            self.client.push_manifest_raw(name, artifact.root.clone(), content_type).await.map(drop)
        })
    }
}

/// As with Docker, loopback needs no TLS, and any other exception must be listed.
fn speaks_http(registry: &str) -> bool {
    let host = registry.rsplit_once(':').map_or(registry, |(host, _)| host);
    let listed = std::env::var("RAYORCH_INSECURE_REGISTRIES").unwrap_or_default();
    host == "localhost"
        || host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
        || listed.split(',').any(|listed| listed.trim() == registry)
}

fn has_code(error: &OciError, codes: &[OciErrorCode]) -> bool {
    matches!(error, OciError::RegistryError { envelope, .. }
        if envelope.errors.iter().any(|error| codes.contains(&error.code)))
}

fn is_missing(error: &OciError) -> bool {
    use OciErrorCode::{ManifestUnknown, NameUnknown, NotFound};
    matches!(
        error,
        OciError::ImageManifestNotFoundError(_) | OciError::ServerError { code: 404, .. }
    ) || has_code(error, &[ManifestUnknown, NameUnknown, NotFound])
}

fn explain(registry: &str, error: &OciError) -> Error {
    let denied = has_code(error, &[OciErrorCode::Unauthorized, OciErrorCode::Denied]);
    if denied
        || matches!(
            error,
            OciError::UnauthorizedError { .. }
                | OciError::AuthenticationFailure(_)
                | OciError::ServerError { code: 401 | 403, .. }
        )
    {
        return error!(Io, "the registry denied access: run `docker login {registry}`");
    }
    let cause = std::iter::successors(error.source(), |&cause| cause.source()).last();
    match (error, cause) {
        (OciError::RequestError(_), Some(cause)) => error!(Io, "cannot reach {registry}: {cause}"),
        (OciError::DigestError(_), _) => error!(Damaged, "the registry sent altered data: {error}"),
        _ => error!(Io, "{error}"),
    }
}
