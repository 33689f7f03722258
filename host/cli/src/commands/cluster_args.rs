//! The arguments that both ends of a cluster share, and those that make `run` its coordinator.

use std::path::PathBuf;

use rayorch_engine::{Error, Listen, RunOptions, Token};

const TOKEN_VARIABLE: &str = "RAYORCH_TOKEN";

// No flag takes the token itself, since any user could read it in the list of processes.
#[derive(clap::Args)]
pub struct TokenArgs {
    /// Read the join token from this file, in place of RAYORCH_TOKEN
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
}

impl TokenArgs {
    pub fn read(&self) -> Result<Token, Error> {
        let secret = match &self.token_file {
            Some(path) => std::fs::read_to_string(path)
                .map_err(|error| format!("cannot read the token in {}: {error}", path.display())),
            None => std::env::var(TOKEN_VARIABLE).map_err(|_| {
                format!(
                    "a cluster needs a join token\nhelp: make one with `openssl rand -hex 32`, \
                     and give it to every node as {TOKEN_VARIABLE} or with --token-file"
                )
            }),
        };
        Token::new(&secret.map_err(Error::Usage)?).map_err(|error| Error::Usage(error.to_string()))
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Cluster")]
pub struct ListenArgs {
    /// Coordinate workers on this UDP address, as in 0.0.0.0:7400, and run no stage here
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// Start once this many workers have joined
    #[arg(long, value_name = "N", requires = "listen")]
    min_workers: Option<usize>,
    #[command(flatten)]
    token: TokenArgs,
}

impl ListenArgs {
    pub fn apply(self, options: &mut RunOptions) -> anyhow::Result<()> {
        if let Some(address) = self.listen {
            let mut listen = Listen::new(address, self.token.read()?);
            listen.min_workers = self.min_workers.unwrap_or(listen.min_workers);
            options.listen = Some(listen);
        }
        Ok(())
    }
}
