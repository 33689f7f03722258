//! Mutual TLS from one shared secret.
//!
//! Every node derives the same key pair from the token, and trusts only certificates of that key.
//! So the handshake proves on both sides that the other has the token, which is itself never sent.

use std::num::NonZeroU32;
use std::sync::Arc;

use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};
use rustls::server::WebPkiClientVerifier;

use crate::Error;

pub(crate) const SERVER_NAME: &str = "rayorch-host";
/// The certificate is public, so each guess at a token should be slow. Every version of the
/// protocol must keep these, or a mismatch of versions would look like a wrong token.
const ROUNDS: NonZeroU32 = NonZeroU32::new(100_000).unwrap();
const SALT: &[u8] = b"rayorch-host join token";
/// What PKCS #8 puts before the seed of an Ed25519 key (RFC 8410).
const PKCS8_PREFIX: [u8; 16] =
    [0x30, 0x2e, 2, 1, 0, 0x30, 5, 6, 3, 0x2b, 0x65, 0x70, 4, 0x22, 4, 0x20];
const GUESSABLE_BELOW_BYTES: usize = 16;

/// The private key derived from a join token, the secret that all nodes of a cluster share.
#[derive(Clone)]
pub struct Token([u8; 32]);

impl Token {
    /// White space around `secret` is ignored.
    pub fn new(secret: &str) -> Result<Self, Error> {
        let secret =
            secret.trim_matches(|letter: char| letter.is_whitespace() || letter == '\u{feff}');
        if secret.is_empty() {
            return Err(Error::Setup("the join token is empty".to_owned()));
        }
        if secret.len() < GUESSABLE_BELOW_BYTES {
            tracing::warn!(
                "the join token is short enough to guess; make one with `openssl rand -hex 32`"
            );
        }
        let mut seed = [0; 32];
        ring::pbkdf2::derive(
            ring::pbkdf2::PBKDF2_HMAC_SHA256,
            ROUNDS,
            SALT,
            secret.as_bytes(),
            &mut seed,
        );
        Ok(Self(seed))
    }

    pub(crate) fn configs(
        &self,
    ) -> Result<(quinn::ServerConfig, quinn::ClientConfig), Box<dyn std::error::Error>> {
        let key = PrivatePkcs8KeyDer::from([&PKCS8_PREFIX[..], &self.0].concat());
        let pair = rcgen::KeyPair::from_pkcs8_der_and_sign_algo(&key, &rcgen::PKCS_ED25519)?;
        let certificate: CertificateDer<'static> =
            rcgen::CertificateParams::new([SERVER_NAME.to_owned()])?.self_signed(&pair)?.into();
        let mut roots = rustls::RootCertStore::empty();
        roots.add(certificate.clone())?;
        let roots = Arc::new(roots);

        #[allow(deprecated, reason = "ring builds without a C++ toolchain")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let clients =
            WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone()).build()?;
        let server = rustls::ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .with_client_cert_verifier(clients)
            .with_single_cert(vec![certificate.clone()], key.clone_key().into())?;
        let client = rustls::ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .with_root_certificates(roots)
            .with_client_auth_cert(vec![certificate], key.into())?;
        Ok((
            quinn::ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(server)?)),
            quinn::ClientConfig::new(Arc::new(QuicClientConfig::try_from(client)?)),
        ))
    }
}

impl std::fmt::Debug for Token {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Token(..)")
    }
}
