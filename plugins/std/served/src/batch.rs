//! Gets a reply to each request of a batch, with several in flight.
//!
//! Waiting for a server happens here and uses none of the stage's `retries`. A request that a
//! server loses or fails on becomes a *suspect*, and the server is checked. If it is down, the
//! request just waits for it. If it is up, the request is to blame and the attempt fails.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use rayorch_chat::{Ending, Request};
use rayorch_sdk::http::{self, Pending};
use rayorch_sdk::{Failure, FailureKind, Result, log};

use crate::config::Config;
use crate::message::Body;
use crate::reply::Reply;
use crate::retry;
use crate::server::Server;
use crate::trouble::Trouble;
use crate::window::Ticket;

/// A failed attempt throws away the batch's other replies, so a request that is not alone is first
/// sent again this many times.
const RESENDS: u32 = 2;
/// A request that was in flight at more crashes of a server than this may be their cause.
const MAX_CRASHES: u32 = 2;
/// The longest sleep when nothing is due. A response ends it early.
const IDLE: Duration = Duration::from_secs(60);

type Outcome = Result<Option<String>>;

/// One request, and what has happened to it so far.
struct Job {
    position: usize,
    body: Body,
    /// How many of `retry_temperatures` it has used.
    warmings: usize,
    refusals: u32,
    waited: Duration,
    faults: u32,
    crashes: u32,
}

struct Suspect {
    job: Job,
    server: usize,
    cause: String,
}

struct Flight {
    server: usize,
    pending: Pending,
    errand: Errand,
}

enum Errand {
    Ask(Job, Ticket, Instant),
    /// With the suspects that its answer will settle.
    Check(Vec<Suspect>),
}

struct Batch<'a> {
    config: &'a Config,
    servers: &'a mut [Server],
    queue: VecDeque<Job>,
    flights: Vec<Flight>,
    /// Those for which no check has been sent yet.
    suspects: Vec<Suspect>,
    outcomes: Vec<Option<Outcome>>,
}

/// Returns an outcome for each request, or else an attempt failure or a fatal one.
pub fn complete(
    config: &Config,
    servers: &mut [Server],
    requests: impl Iterator<Item = Result<Request>>,
) -> Result<Vec<Outcome>> {
    let (mut queue, mut outcomes) = (VecDeque::new(), Vec::new());
    for (position, request) in requests.enumerate() {
        let body = request.and_then(|request| Body::new(config, &request));
        outcomes.push(body.map(|body| queue.push_back(Job::new(position, body))).err().map(Err));
    }
    let mut batch = Batch { config, servers, queue, flights: vec![], suspects: vec![], outcomes };
    while batch.outcomes.iter().any(Option::is_none) {
        batch.step()?;
    }
    Ok(batch.outcomes.into_iter().flatten().collect())
}

impl Job {
    fn new(position: usize, body: Body) -> Self {
        let waited = Duration::ZERO;
        Self { position, body, warmings: 0, refusals: 0, waited, faults: 0, crashes: 0 }
    }
}

impl Batch<'_> {
    /// Sends what may be sent, waits, and handles what has arrived.
    fn step(&mut self) -> Result<()> {
        let now = Instant::now();
        self.send_checks(now)?;
        self.send_requests(now)?;
        let next = self.servers.iter().map(|server| server.resume_at).filter(|&at| at > now).min();
        let patience = next.map_or(IDLE, |at| at.saturating_duration_since(Instant::now()));
        let ready = http::wait_for_any(self.flights.iter().map(|it| &it.pending), patience);
        for position in ready.into_iter().rev() {
            let Flight { server, pending, errand } = self.flights.remove(position);
            match errand {
                Errand::Check(suspects) => self.checked(server, pending, suspects)?,
                Errand::Ask(job, ticket, sent) => {
                    match self.servers[server].reply(self.config, pending) {
                        Ok(reply) => {
                            self.servers[server].window.replied(ticket, sent.elapsed(), reply.work);
                            self.replied(server, job, reply)?;
                        }
                        Err(trouble) => self.troubled(server, job, ticket, trouble)?,
                    }
                }
            }
        }
        Ok(())
    }

    fn send_checks(&mut self, now: Instant) -> Result<()> {
        for (index, server) in self.servers.iter().enumerate() {
            let is_its_check = |flight: &Flight| {
                flight.server == index && matches!(flight.errand, Errand::Check(_))
            };
            let is_due = server.needs_check && server.resume_at <= now;
            if is_due && !self.flights.iter().any(is_its_check) {
                let suspects = self.suspects.extract_if(.., |suspect| suspect.server == index);
                let errand = Errand::Check(suspects.collect());
                self.flights.push(Flight { server: index, pending: server.check()?, errand });
            }
        }
        Ok(())
    }

    fn send_requests(&mut self, now: Instant) -> Result<()> {
        while let Some(index) = self.freest_server(now)
            && let Some(mut job) = self.queue.pop_front()
        {
            let in_flight = self.in_flight(index) + 1;
            let server = &mut self.servers[index];
            let (ticket, sent) = (server.window.ticket(in_flight), Instant::now());
            let pending = server.ask(self.config, &mut job.body).map_err(Failure::attempt)?;
            let errand = Errand::Ask(job, ticket, sent);
            self.flights.push(Flight { server: index, pending, errand });
        }
        Ok(())
    }

    fn in_flight(&self, server: usize) -> usize {
        let asks = self.flights.iter().filter(|flight| matches!(flight.errand, Errand::Ask(..)));
        asks.filter(|flight| flight.server == server).count()
    }

    fn freest_server(&self, now: Instant) -> Option<usize> {
        let open = self.servers.iter().enumerate().filter_map(|(index, server)| {
            let percent_full = self.in_flight(index) * 100 / server.window.size();
            let is_open = !server.needs_check && server.resume_at <= now && percent_full < 100;
            is_open.then_some((percent_full, server.last_used, index))
        });
        open.min().map(|(_, _, index)| index)
    }

    fn replied(&mut self, server: usize, mut job: Job, reply: Reply) -> Result<()> {
        self.servers[server].came_up();
        match self.config.chat.retry_temperatures.get(job.warmings) {
            Some(&temperature) if reply.ending != Ending::Finished => {
                log::debug!("a reply was cut short; asking again at temperature {temperature}");
                job.warmings += 1;
                job.body.warm(self.config, temperature);
                self.queue.push_front(job);
                Ok(())
            }
            _ => self.finish(job, self.config.chat.reply(&reply.text, reply.ending)),
        }
    }

    fn troubled(
        &mut self,
        index: usize,
        mut job: Job,
        ticket: Ticket,
        trouble: Trouble,
    ) -> Result<()> {
        let server = &mut self.servers[index];
        if matches!(trouble, Trouble::Busy(..) | Trouble::Down(..) | Trouble::Lost(_)) {
            server.window.pushed_back(ticket);
        }
        match trouble {
            Trouble::Busy(cause, asked) => return self.busy(index, job, &cause, asked),
            Trouble::Down(cause, asked) => {
                self.queue.push_front(job);
                return self.down(index, cause, asked);
            }
            Trouble::Lost(cause) | Trouble::Fault(cause) => {
                server.needs_check = true;
                // A server that is stopping may still answer a check that comes at once.
                server.pause(retry::wait(None, job.faults));
                self.suspects.push(Suspect { job, server: index, cause });
            }
            Trouble::TooLong(failure) if job.body.remove_limit() => {
                if !std::mem::replace(&mut server.warned_of_length, true) {
                    log::warn!("asking again without `max_tokens`, after {failure}");
                }
                self.queue.push_front(job);
            }
            Trouble::TooLong(failure) | Trouble::Refused(failure) => {
                server.came_up();
                return self.finish(job, Err(failure));
            }
        }
        Ok(())
    }

    fn busy(
        &mut self,
        index: usize,
        mut job: Job,
        cause: &str,
        asked: Option<Duration>,
    ) -> Result<()> {
        let (server, limit) = (&mut self.servers[index], self.config.busy_time());
        server.came_up();
        let wait = retry::wait(asked, job.refusals);
        job.refusals += 1;
        job.waited = job.waited.saturating_add(wait);
        if job.waited > limit {
            let failure = Failure::group(format!(
                "{} stays busy for longer than `busy_seconds` ({}); raise that, or lower \
                 `replicas`: {cause}",
                server.base,
                limit.as_secs(),
            ));
            return self.finish(job, Err(failure));
        }
        log::debug!("the server is busy; waiting {wait:.1?}");
        server.pause(wait);
        self.queue.push_front(job);
        Ok(())
    }

    /// Gives up once every server has been down for too long.
    fn down(&mut self, index: usize, cause: String, asked: Option<Duration>) -> Result<()> {
        self.servers[index].went_down(self.config, cause, asked);
        let limit = self.config.down_time();
        let causes = self.servers.iter().enumerate().map(|(index, server)| {
            let outage = server.outage.as_ref().filter(|outage| outage.since.elapsed() >= limit);
            let outage = outage.filter(|_| self.in_flight(index) == 0)?;
            Some(format!("{} ({})", server.base, outage.cause))
        });
        match causes.collect::<Option<Vec<_>>>() {
            Some(causes) => Err(Failure::fatal(format!(
                "no model server has answered for {} s (`down_seconds`): {}",
                limit.as_secs(),
                causes.join(", ")
            ))),
            None => Ok(()),
        }
    }

    fn checked(&mut self, index: usize, pending: Pending, suspects: Vec<Suspect>) -> Result<()> {
        let server = &mut self.servers[index];
        match server.checked(self.config, pending) {
            Ok(()) => {
                server.needs_check = self.suspects.iter().any(|suspect| suspect.server == index);
                suspects.into_iter().try_for_each(|suspect| self.blame(suspect))
            }
            Err(Trouble::Down(cause, asked)) => {
                let has_crashed = server.outage.is_none();
                for Suspect { mut job, cause, .. } in suspects {
                    job.crashes += u32::from(has_crashed);
                    if job.crashes > MAX_CRASHES {
                        let message = format!("the server keeps going down on this: {cause}");
                        return Err(Failure::attempt(message));
                    }
                    self.queue.push_front(job);
                }
                self.down(index, cause, asked)
            }
            // The rest come only while the model's name is unknown, so there are no suspects.
            Err(Trouble::Busy(cause, asked)) => match self.queue.pop_front() {
                Some(job) => self.busy(index, job, &cause, asked),
                None => self.down(index, cause, asked),
            },
            Err(Trouble::Lost(cause) | Trouble::Fault(cause)) => Err(Failure::attempt(cause)),
            Err(Trouble::TooLong(failure) | Trouble::Refused(failure)) => {
                server.pause(retry::wait(None, 0));
                let jobs = std::mem::take(&mut self.queue);
                jobs.into_iter().try_for_each(|job| self.finish(job, Err(failure.clone())))
            }
        }
    }

    fn blame(&mut self, Suspect { mut job, server, cause }: Suspect) -> Result<()> {
        self.servers[server].came_up();
        job.faults += 1;
        if self.outcomes.len() == 1 || job.faults > RESENDS {
            return Err(Failure::attempt(cause));
        }
        self.queue.push_front(job);
        Ok(())
    }

    fn finish(&mut self, job: Job, outcome: Outcome) -> Result<()> {
        match outcome {
            Err(failure) if failure.kind() == FailureKind::Attempt => return Err(failure),
            outcome => self.outcomes[job.position] = Some(outcome),
        }
        Ok(())
    }
}
