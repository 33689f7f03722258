//! One client for each bucket or server, set up from the environment.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::http::HttpBuilder;
use object_store::{ClientConfigKey, ObjectStore, RetryConfig};
use parking_lot::Mutex;

/// A manifest can name any number of servers.
const MOST_CLIENTS: usize = 64;
/// One dead link among many should not hold up a run for long.
const WEB_RETRIES: usize = 3;

pub(super) fn store(root: &str, query: Option<&str>) -> io::Result<Arc<dyn ObjectStore>> {
    static CLIENTS: Mutex<BTreeMap<String, Arc<dyn ObjectStore>>> = Mutex::new(BTreeMap::new());
    let url = query.map_or_else(|| root.to_owned(), |query| format!("{root}?{query}"));
    let mut clients = CLIENTS.lock();
    if let Some(client) = clients.get(&url) {
        return Ok(client.clone());
    }
    if clients.len() >= MOST_CLIENTS {
        clients.clear();
    }
    let client = build(&url)?;
    clients.insert(url, client.clone());
    Ok(client)
}

fn build(url: &str) -> io::Result<Arc<dyn ObjectStore>> {
    // Fails only if a provider is there already.
    #[allow(deprecated, reason = "the alternative, aws-lc, is a long C build")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    Ok(match url.split_once("://").map_or("", |(scheme, _)| scheme) {
        "s3" | "s3a" => Arc::new(s3()?.with_url(url).build()?),
        "gs" => Arc::new(GoogleCloudStorageBuilder::from_env().with_url(url).build()?),
        "az" | "adl" | "azure" | "abfs" | "abfss" => {
            Arc::new(MicrosoftAzureBuilder::from_env().with_url(url).build()?)
        }
        "http" | "https" => {
            let builder = HttpBuilder::new()
                .with_url(url)
                .with_config(ClientConfigKey::AllowHttp, "true")
                .with_retry(RetryConfig { max_retries: WEB_RETRIES, ..RetryConfig::default() });
            Arc::new(builder.build()?)
        }
        other => {
            return Err(io::Error::other(format!(
                "`{other}://` is not a known store: use s3, gs, az, abfs, http or https"
            )));
        }
    })
}

fn s3() -> io::Result<AmazonS3Builder> {
    use AmazonS3ConfigKey as Key;
    // Plain HTTP is used only where the user names such an endpoint.
    let builder = AmazonS3Builder::from_env().with_allow_http(true);
    let has = |key: &Key| builder.get_config_value(key).is_some();
    let is_true = |name| std::env::var(name).is_ok_and(|value| value.eq_ignore_ascii_case("true"));
    let sources = [
        Key::AccessKeyId,
        Key::WebIdentityTokenFile,
        Key::ContainerCredentialsRelativeUri,
        Key::ContainerCredentialsFullUri,
    ];
    // With none of these the client asks the machine's metadata service, which only EC2 has.
    let not_on_ec2 = is_true("AWS_EC2_METADATA_DISABLED");
    if not_on_ec2 && !sources.iter().any(has) && !is_true("AWS_SKIP_SIGNATURE") {
        return Err(io::Error::other(
            "there are no credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, \
             or AWS_SKIP_SIGNATURE=true for a public bucket",
        ));
    }
    Ok(builder)
}
