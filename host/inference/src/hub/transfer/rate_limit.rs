//! How long to wait when the hub answers 429 Too Many Requests.

use std::time::{Duration, SystemTime};

use reqwest::header::{HeaderMap, RETRY_AFTER};

/// The hub counts requests over five minutes. This outlasts three such windows, because the
/// machines of a cluster share one quota and may use up a new window at once.
const MAX_TOTAL: Duration = Duration::from_secs(16 * 60);
/// The pauses when the hub names no time start at the first and double up to the second.
const MIN_PAUSE: Duration = Duration::from_secs(1);
const MAX_GUESS: Duration = Duration::from_secs(60);

/// The wait that a refusal's headers ask for: the longer of `Retry-After` and `RateLimit`.
pub(super) fn asked_wait(headers: &HeaderMap, now: SystemTime) -> Option<Duration> {
    let values = |name| headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok());
    let retry_after = values(RETRY_AFTER.as_str()).filter_map(|text| {
        seconds(text).or_else(|| httpdate::parse_http_date(text).ok()?.duration_since(now).ok())
    });
    let quotas = values("ratelimit").flat_map(|list| list.split(','));
    retry_after.chain(quotas.filter_map(until_reset)).max()
}

/// Reads a quota such as `"resolvers";r=0;t=55`, in which `r` requests remain for `t` seconds.
fn until_reset(quota: &str) -> Option<Duration> {
    let parameter = |name| {
        let mut pairs = quota.split(';').filter_map(|pair| pair.split_once('='));
        pairs.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim())
    };
    seconds(parameter("t")?).filter(|_| parameter("r") == Some("0"))
}

fn seconds(text: &str) -> Option<Duration> {
    text.trim().parse().ok().map(Duration::from_secs)
}

/// The time that one download has spent waiting for the rate limit.
#[derive(Default)]
pub(super) struct Patience {
    waited: Duration,
}

impl Patience {
    /// The next pause, or `None` if it would end too late to be worth starting.
    pub fn next_pause(&mut self, asked: Option<Duration>) -> Option<Duration> {
        // The hub gives whole seconds, so the limit may last up to a second longer than it says.
        let asked = asked.map(|asked| asked.saturating_add(MIN_PAUSE));
        let pause = asked.unwrap_or(self.waited.clamp(MIN_PAUSE, MAX_GUESS));
        self.waited = self.waited.saturating_add(pause);
        (self.waited <= MAX_TOTAL).then_some(pause)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn either_header_names_the_wait() {
        let now = httpdate::parse_http_date("Wed, 21 Oct 2015 07:28:00 GMT").unwrap();
        let cases: [(&[_], _); 7] = [
            (&[("retry-after", "120")], Some(120)),
            (&[("retry-after", "Wed, 21 Oct 2015 07:28:30 GMT")], Some(30)),
            (&[("retry-after", "Wed, 21 Oct 2015 07:00:00 GMT")], None),
            (&[("ratelimit", "\"resolvers\";r=0;t=55")], Some(55)),
            (&[("ratelimit", "\"api\";r=7;t=290, \"resolvers\"; r=0; t=5")], Some(5)),
            (&[("retry-after", "3"), ("ratelimit", "\"resolvers\";r=0;t=9")], Some(9)),
            (&[("retry-after", "-1"), ("ratelimit", "soon")], None),
        ];
        for (lines, expected) in cases {
            let parsed =
                |&(name, value): &(&str, &str)| (name.parse().unwrap(), value.parse().unwrap());
            let headers = lines.iter().map(parsed).collect();
            assert_eq!(asked_wait(&headers, now), expected.map(Duration::from_secs), "{lines:?}");
        }
    }

    #[test]
    fn pauses_grow_and_then_end() {
        let mut patience = Patience::default();
        let pauses = std::iter::from_fn(|| patience.next_pause(None));
        let pauses: Vec<_> = pauses.map(|pause| pause.as_secs()).collect();
        assert_eq!(pauses[..9], [1, 1, 2, 4, 8, 16, 32, 60, 60]);
        assert!((15 * 60..=16 * 60).contains(&pauses.iter().sum::<u64>()));
        assert_eq!(Patience::default().next_pause(Some(Duration::MAX)), None);
    }
}
