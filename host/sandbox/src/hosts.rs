//! Which hosts a guest may send requests to.

use reqwest::Url;

use crate::StageError;

pub(crate) struct Hosts(Vec<Grant>);

struct Grant {
    host: String,
    /// `None` allows any port.
    port: Option<u16>,
}

impl Hosts {
    pub fn new(grants: &[String]) -> Result<Self, StageError> {
        let parsed = grants.iter().map(|grant| {
            parse(grant).ok_or_else(|| {
                StageError::Fatal(format!(
                    "`{grant}` in `hosts` is not a host; write it as `example.com`, \
                     `example.com:8000` or `[::1]:8000`, without a scheme, path or wildcard"
                ))
            })
        });
        parsed.collect::<Result<_, _>>().map(Self)
    }

    /// Takes the parsed URL that will be requested, so that no second parser can disagree.
    pub fn allow(&self, url: &Url) -> bool {
        self.0.iter().any(|grant| {
            url.host_str() == Some(&grant.host)
                && grant.port.is_none_or(|port| url.port_or_known_default() == Some(port))
        })
    }
}

fn parse(grant: &str) -> Option<Grant> {
    if grant.contains(['/', '\\', '@', '?', '#', '*']) {
        return None;
    }
    let url = Url::parse(&format!("http://{grant}")).ok()?;
    // The URL itself cannot tell `host:80` from `host`.
    let has_port = grant.contains(':') && !grant.ends_with(']');
    Some(Grant {
        host: url.host_str()?.to_owned(),
        port: url.port_or_known_default().filter(|_| has_port),
    })
}
