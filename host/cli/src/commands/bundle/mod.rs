//! `bundle pack | keygen | sign | verify | inspect | unpack | push | pull`.

mod inspect;
mod keys;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use rayorch_bundle::{
    Bundle, Contents, Error, ErrorKind, Location, Origin, PublicKey, Reference, Trust,
};
use rayorch_sandbox::imports;

use crate::exit::Exit;
use crate::terminal;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Pack the files that a bundle.toml lists
    Pack {
        /// A bundle.toml, or the folder that holds it
        #[arg(default_value = ".")]
        recipe: PathBuf,
        /// Where to write the bundle [default: NAME-VERSION.bundle]
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// Make a signing key: NAME.key and NAME.pub
    Keygen(keys::KeygenArgs),
    /// Add a signature to a bundle file
    Sign(keys::SignArgs),
    /// Check a bundle's contents and signatures against a trust policy
    Verify {
        /// A file or a registry reference
        bundle: String,
        #[command(flatten)]
        trust: TrustArgs,
    },
    /// Show what a bundle holds and asks for, without running any of it
    Inspect {
        /// A file or a registry reference
        bundle: String,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Write out a bundle's files, its signatures and the manifest that they sign
    Unpack {
        /// A bundle file
        bundle: PathBuf,
        /// Where to write them
        folder: PathBuf,
    },
    /// Upload a bundle file to an OCI registry
    Push {
        /// A bundle file
        bundle: PathBuf,
        /// REGISTRY/REPOSITORY:TAG
        reference: Reference,
    },
    /// Download a bundle, or a plain Wasm artifact, from an OCI registry
    Pull {
        /// REGISTRY/REPOSITORY:TAG, or with @sha256:HEX
        reference: Reference,
        /// Where to write the bundle [default: NAME-VERSION.bundle]
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        #[command(flatten)]
        trust: TrustArgs,
        /// Download it whatever the policy says, so as to review it
        #[arg(long, conflicts_with_all = ["trust", "keys"])]
        unverified: bool,
    },
}

#[derive(clap::Args)]
struct TrustArgs {
    /// The trust policy [default: $RAYORCH_TRUST, then rayorch-host/trust.toml in your config folder]
    #[arg(long, value_name = "FILE")]
    trust: Option<PathBuf>,
    /// In place of a policy: a .pub file whose key must have signed
    #[arg(long = "key", value_name = "FILE", conflicts_with = "trust")]
    keys: Vec<PathBuf>,
}

impl TrustArgs {
    fn load(&self) -> Result<Trust, Error> {
        if self.keys.is_empty() {
            return Trust::find(self.trust.as_deref());
        }
        let keys = self.keys.iter().map(|it| Ok((it.display().to_string(), PublicKey::open(it)?)));
        Trust::of_keys(keys.collect::<Result<_, Error>>()?, self.keys.len())
    }
}

pub fn run(args: Args) -> Result<ExitCode> {
    let result = match args.command {
        Command::Pack { recipe, output } => pack(recipe, output),
        Command::Keygen(args) => keys::keygen(&args),
        Command::Sign(args) => keys::sign(&args),
        Command::Verify { bundle, trust } => verify(&bundle, &trust),
        Command::Inspect { bundle, json } => {
            open(&bundle).and_then(|(bundle, _)| Ok(inspect::print(&bundle, json)?))
        }
        Command::Unpack { bundle, folder } => unpack(&bundle, &folder),
        Command::Push { bundle, reference } => push(&bundle, &reference),
        Command::Pull { reference, output, trust, unverified } => {
            pull(&reference, output, (!unverified).then_some(&trust))
        }
    };
    match result {
        Err(error)
            if error.downcast_ref().is_some_and(|it: &Error| it.kind() == ErrorKind::Usage) =>
        {
            terminal::note(&format!("error: {error:#}"));
            Ok(Exit::Usage.into())
        }
        other => other.map(|()| ExitCode::SUCCESS),
    }
}

fn origin(reference: &Reference) -> Origin {
    if reference.digest().is_some() { Origin::Pinned } else { Origin::Tag }
}

fn open(name: &str) -> Result<(Bundle, Origin)> {
    Ok(match Location::parse(name)? {
        Some(Location::Registry(it)) => (rayorch_bundle::pull(&it, None)?, origin(&it)),
        _ => (Bundle::open(Path::new(name))?, Origin::File),
    })
}

/// Says what was done on stderr, and prints the digest alone on stdout for scripts.
fn announce(bundle: &Bundle, done: &str) -> Result<()> {
    terminal::note(done);
    Ok(terminal::print(&bundle.digest().to_string())?)
}

fn save(bundle: &Bundle, output: Option<PathBuf>) -> Result<()> {
    let words = [bundle.manifest().name.as_str(), &bundle.manifest().version].join("-");
    let path = output.unwrap_or_else(|| format!("{}.bundle", words.trim_end_matches('-')).into());
    bundle.save(&path)?;
    announce(bundle, &format!("Wrote {}", path.display()))
}

fn pack(recipe: PathBuf, output: Option<PathBuf>) -> Result<()> {
    let recipe = if recipe.is_dir() { recipe.join("bundle.toml") } else { recipe };
    let bundle = rayorch_bundle::pack(&recipe, |component| {
        let stages = super::plugin::compile(component)?.stages()?;
        Ok(Contents { stages, imports: imports(component)? })
    })?;
    save(&bundle, output)
}

fn verify(name: &str, trust: &TrustArgs) -> Result<()> {
    let trust = trust.load()?;
    let (bundle, origin) = open(name)?;
    let signers = trust.admit(&bundle, origin, imports).map_err(|error| error.about(name))?;
    ensure!(
        trust.is_policy() || origin == Origin::Pinned,
        "{name} is intact, but there is no key to check it against\n\
         help: pass `--trust FILE` or `--key FILE.pub`"
    );
    let signers = if signers.is_empty() { "no trusted key".to_owned() } else { signers.join(", ") };
    announce(&bundle, &format!("{name} is intact and allowed; signed by {signers}"))
}

fn unpack(path: &Path, folder: &Path) -> Result<()> {
    let bundle = Bundle::open(path)?;
    let is_in_use = fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_some());
    ensure!(!is_in_use, "{} is not empty", folder.display());
    bundle.unpack(&folder.join("files"))?;
    let write = |name: &str, bytes: &[u8]| {
        fs::write(folder.join(name), bytes).with_context(|| format!("cannot write {name}"))
    };
    write("manifest.json", bundle.signed_bytes())?;
    for signature in bundle.signatures() {
        write(&format!("{}.minisig", signature.key_id()), signature.text().as_bytes())?;
    }
    terminal::note(&format!("Wrote {}", folder.display()));
    Ok(())
}

fn push(path: &Path, reference: &Reference) -> Result<()> {
    let bundle = Bundle::open(path)?;
    rayorch_bundle::push(&bundle, reference)?;
    announce(&bundle, &format!("Pushed {reference}"))
}

fn pull(reference: &Reference, output: Option<PathBuf>, trust: Option<&TrustArgs>) -> Result<()> {
    let trust = trust.map(TrustArgs::load).transpose()?;
    let bundle = rayorch_bundle::pull(reference, None)?;
    match trust.map(|trust| trust.admit(&bundle, origin(reference), imports)) {
        Some(Err(error)) if error.kind() == ErrorKind::Untrusted => {
            anyhow::bail!(
                "{reference}: {error}\nhelp: to review it first, pull with `--unverified`"
            )
        }
        Some(verdict) => drop(verdict.map_err(|error| error.about(reference))?),
        None => {
            terminal::note("warning: nothing vouches for this bundle; review it before you run it")
        }
    }
    save(&bundle, output)
}
