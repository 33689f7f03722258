//! Ed25519 keys and signatures, in minisign's formats.

use std::fmt;
use std::fs::{self, OpenOptions};
use std::io::{Cursor, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::str::FromStr;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use crate::error::{Error, Result, error};
use crate::files;

/// A key's label, as minisign prints it. Anyone can claim any id: only a signature proves a key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct KeyId(u64);

impl KeyId {
    fn of(keynum: &[u8]) -> Self {
        Self(u64::from_le_bytes(keynum.try_into().unwrap_or_default()))
    }
}

impl fmt::Display for KeyId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:016X}", self.0)
    }
}

#[derive(Debug, Clone)]
pub struct PublicKey(minisign::PublicKey);

impl PublicKey {
    /// Reads a `.pub` file.
    pub fn open(path: &Path) -> Result<Self> {
        let text = files::read_text(path)?;
        // The line is not quoted: it might be a secret key given by mistake.
        let key = text.trim().lines().last().and_then(|line| line.parse().ok());
        key.ok_or_else(|| error!(Usage, "{} holds no minisign public key", path.display()))
    }

    pub fn id(&self) -> KeyId {
        KeyId::of(self.0.keynum())
    }

    /// Compares the keys themselves, whatever their ids.
    pub(crate) fn is_same_key(&self, other: &Self) -> bool {
        self.0.to_bytes().last_chunk::<32>() == other.0.to_bytes().last_chunk()
    }

    pub(crate) fn verifies(&self, signature: &Signature, bytes: &[u8]) -> bool {
        minisign::SignatureBox::from_string(&signature.text).is_ok_and(|signature| {
            minisign::verify(&self.0, &signature, Cursor::new(bytes), true, false, false).is_ok()
        })
    }
}

impl FromStr for PublicKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bytes = BASE64_STANDARD.decode(text).ok();
        let bytes = bytes.filter(|bytes| bytes.len() == 42 && bytes.starts_with(b"Ed"));
        let key = bytes.and_then(|bytes| minisign::PublicKey::from_bytes(&bytes).ok());
        key.map(Self).ok_or_else(|| {
            error!(Usage, "expected a public key: the second line of a `.pub` file, starting `RW`")
        })
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.to_base64())
    }
}

pub struct SecretKey {
    secret: minisign::SecretKey,
    public: PublicKey,
}

impl SecretKey {
    /// Writes a new pair of key files, and never overwrites one.
    pub fn generate(secret: &Path, public: &Path, password: Option<String>) -> Result<PublicKey> {
        if let Some(taken) = [secret, public].into_iter().find(|path| path.exists()) {
            return Err(error!(Usage, "{} exists already: choose another name", taken.display()));
        }
        let failed = |error| error!(Io, "cannot generate a key: {error}");
        let pair = match password {
            Some(password) => minisign::KeyPair::generate_encrypted_keypair(Some(password)),
            None => minisign::KeyPair::generate_unencrypted_keypair(),
        };
        let pair = pair.map_err(failed)?;
        let secret_text =
            pair.sk.to_box(Some("minisign secret key")).map_err(failed)?.into_string();
        let public_text = pair.pk.to_box().map_err(failed)?.into_string();

        let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(secret);
        file.and_then(|mut file| file.write_all(secret_text.as_bytes()))
            .map_err(Error::io("write", secret))?;
        fs::write(public, public_text).map_err(Error::io("write", public))?;
        Ok(PublicKey(pair.pk))
    }

    /// `password` is called only if the key is encrypted.
    pub fn open(path: &Path, password: impl FnOnce() -> std::io::Result<String>) -> Result<Self> {
        let text = files::read_text(path)?;
        let bytes = text.lines().nth(1).and_then(|line| BASE64_STANDARD.decode(line).ok());
        let mut secret = bytes
            .and_then(|bytes| minisign::SecretKey::from_bytes(&bytes).ok())
            .ok_or_else(|| error!(Usage, "{} holds no minisign secret key", path.display()))?;
        let unusable = |error| error!(Usage, "cannot use {}: {error}", path.display());
        if secret.is_encrypted() {
            let password = password().map_err(Error::io("get the password of", path))?;
            secret =
                minisign::SecretKey::from_box(text.into(), Some(password)).map_err(unusable)?;
        }
        let public = PublicKey(minisign::PublicKey::from_secret_key(&secret).map_err(unusable)?);
        Ok(Self { secret, public })
    }

    pub fn public(&self) -> &PublicKey {
        &self.public
    }

    pub(crate) fn sign(&self, bytes: &[u8], comment: &str) -> Result<Signature> {
        let label = format!("signature from key {}", self.public.id());
        let signature =
            minisign::sign(Some(&self.public.0), &self.secret, bytes, Some(comment), Some(&label));
        let signature = signature.map_err(|error| error!(Usage, "cannot sign: {error}"))?;
        Signature::parse(signature.into_string().as_bytes())
    }
}

/// The contents of a `.minisig` file.
#[derive(Debug, Clone)]
pub struct Signature {
    text: String,
    key_id: KeyId,
}

impl Signature {
    const MAX_BYTES: usize = 16 << 10;

    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let parse = || {
            let text = str::from_utf8(bytes).ok().filter(|text| text.len() <= Self::MAX_BYTES)?;
            let decoded = |line| BASE64_STANDARD.decode(text.lines().nth(line)?.trim()).ok();
            // Lines 1 and 3 sign the file and the comment. minisign does not check their lengths.
            (decoded(1)?.len() == 74 && decoded(3)?.len() == 64).then_some(())?;
            let key_id = KeyId::of(minisign::SignatureBox::from_string(text).ok()?.keynum());
            Some(Self { text: text.to_owned(), key_id })
        };
        parse().ok_or_else(|| error!(Damaged, "a signature is not in minisign's format"))
    }

    pub fn key_id(&self) -> KeyId {
        self.key_id
    }

    pub fn text(&self) -> &str {
        &self.text
    }
}
