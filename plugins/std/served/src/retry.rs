//! How long to wait for a server that says it is busy.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, SystemTime};

const FIRST_WAIT: Duration = Duration::from_millis(500);
const MAX_DOUBLINGS: u32 = 6;

/// A `Retry-After` header holds seconds or a date.
pub fn retry_after(header: &str, now: SystemTime) -> Option<Duration> {
    match header.trim().parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => {
            Some(httpdate::parse_http_date(header).ok()?.duration_since(now).unwrap_or_default())
        }
    }
}

/// Returns the wait that the server `asked` for, or else an exponential back-off. Up to a quarter
/// is added as random jitter, so that replicas do not all retry at once.
pub fn wait(asked: Option<Duration>, refusals: u32) -> Duration {
    let own = FIRST_WAIT * (1 << refusals.min(MAX_DOUBLINGS));
    let wait = asked.filter(|asked| !asked.is_zero()).unwrap_or(own).max(FIRST_WAIT / 5);
    let chance = (RandomState::new().hash_one(refusals) % 256) as u32;
    wait.saturating_add(wait / 1024 * chance)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_header_holds_seconds_or_a_date() {
        let now = SystemTime::UNIX_EPOCH + Duration::from_secs(60);
        let seconds = |header| retry_after(header, now).map(|wait| wait.as_secs_f64());
        assert_eq!(seconds("7"), Some(7.0));
        assert_eq!(seconds("Thu, 01 Jan 1970 00:01:30 GMT"), Some(30.0));
        assert_eq!(seconds("Thu, 01 Jan 1970 00:00:30 GMT"), Some(0.0));
        assert_eq!((seconds("-1"), seconds("soon")), (None, None));
    }

    #[test]
    fn waits_grow_unless_the_server_names_one() {
        let seconds = |asked, refusals| wait(asked, refusals).as_secs_f64();
        assert!((8.0..=10.0).contains(&seconds(Some(Duration::from_secs(8)), 30)));
        assert!((2.0..=2.5).contains(&seconds(None, 2)));
        assert!((32.0..=40.0).contains(&seconds(Some(Duration::ZERO), 30)));
    }
}
