use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use rayorch_bundle::{Bundle, SecretKey, Signature};

use crate::terminal;

const PASSWORD_VARIABLE: &str = "RAYORCH_KEY_PASSWORD";

#[derive(clap::Args)]
pub struct KeygenArgs {
    /// The path of the two files, without their endings
    name: PathBuf,
    /// Leave the key unencrypted. Otherwise the password is asked for, or is $RAYORCH_KEY_PASSWORD
    #[arg(long)]
    no_password: bool,
}

#[derive(clap::Args)]
pub struct SignArgs {
    /// A bundle file
    bundle: PathBuf,
    /// A secret key from `bundle keygen` or `minisign -G`
    #[arg(long, value_name = "FILE", required_unless_present = "attach")]
    key: Option<PathBuf>,
    /// In place of a key: a .minisig file made elsewhere, for the manifest.json of `bundle unpack`
    #[arg(long, value_name = "FILE", conflicts_with = "key")]
    attach: Option<PathBuf>,
}

fn password(prompt: &str) -> io::Result<String> {
    match std::env::var(PASSWORD_VARIABLE) {
        Ok(password) => Ok(password),
        Err(_) if io::stdin().is_terminal() => rpassword::prompt_password(prompt),
        Err(_) => Err(io::Error::other(format!("there is no terminal: set {PASSWORD_VARIABLE}"))),
    }
}

fn new_password() -> Result<String> {
    let first = password("Password for the new key: ")?;
    ensure!(!first.is_empty(), "the password is empty");
    ensure!(password("Again: ")? == first, "the two passwords differ");
    Ok(first)
}

pub fn keygen(args: &KeygenArgs) -> Result<()> {
    let password = (!args.no_password).then(new_password).transpose();
    let password = password.context("the key needs a password, or `--no-password`")?;
    let [secret, public] = ["key", "pub"].map(|ending| args.name.with_added_extension(ending));
    let key = SecretKey::generate(&secret, &public, password)?;
    terminal::note(&format!(
        "Wrote {} (keep it secret) and {}. The public key:",
        secret.display(),
        public.display()
    ));
    terminal::print(&key.to_string())?;
    Ok(())
}

pub fn sign(args: &SignArgs) -> Result<()> {
    let mut bundle = Bundle::open(&args.bundle)?;
    if let Some(path) = &args.attach {
        let text =
            std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        let signature = Signature::parse(&text)?;
        terminal::note(&format!(
            "Attached a signature of key {}; `bundle verify` checks it",
            signature.key_id()
        ));
        bundle.attach(signature)?;
    } else if let Some(path) = &args.key {
        let key = SecretKey::open(path, || password("Password: "))?;
        let done = if bundle.sign(&key)? { "Signed" } else { "Already signed" };
        terminal::note(&format!("{done} with key {}", key.public().id()));
    }
    Ok(bundle.save(&args.bundle)?)
}
