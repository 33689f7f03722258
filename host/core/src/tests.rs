//! Tests the dispatch policies through the scheduler. A document's value is its number of pages.

use std::num::NonZeroUsize;
use std::time::Duration;

use crate::*;

struct Pages;

impl Values for Pages {
    type Value = u32;

    fn as_bool(&self, _: &u32) -> Option<bool> {
        None
    }

    fn list_len(&self, pages: &u32) -> Option<usize> {
        Some(*pages as usize)
    }

    fn elements(&self, pages: &u32) -> Vec<u32> {
        vec![*pages; *pages as usize]
    }

    fn list(&self, _: &[u32]) -> u32 {
        0
    }
}

const START: Duration = Duration::ZERO;

/// Two Calls in a row on each page, in batches of 8. A page's value is its document's length.
fn scheduler(policy: Policy, documents: &[u32]) -> Scheduler<Pages> {
    let mut stage = Stage::untyped(1, 1);
    stage.options.batch = NonZeroUsize::new(8).unwrap();
    let mut plan = PlanBuilder::default();
    let document = plan.source("document");
    let pages = plan.expand(&[document]).unwrap();
    let first = plan.call("first", &stage, &[pages[0].into()]).unwrap();
    let second = plan.call("second", &stage, &[first[0].into()]).unwrap();
    plan.sink("out", second[0]);
    let mut scheduler = Scheduler::new(plan.finish().unwrap().into(), Pages, policy);
    for (input, pages) in (0..).zip(documents) {
        scheduler.admit(InputId(input), vec![*pages], Vec::new()).unwrap();
    }
    scheduler
}

fn take(
    scheduler: &mut Scheduler<Pages>,
    call: usize,
    now: Duration,
    offer: Offer,
) -> Option<Batch<u32>> {
    scheduler.next_batch(now, |offered| (offered.index() == call).then_some(offer))
}

fn pages(batch: &Batch<u32>) -> Vec<u32> {
    batch.grains.iter().flatten().flatten().copied().collect()
}

fn succeed(scheduler: &mut Scheduler<Pages>, batch: &Batch<u32>) {
    let reports = pages(batch).into_iter().map(|page| Report::Values([page].into())).collect();
    scheduler.commit(batch.call, &batch.tickets, reports).unwrap();
}

#[test]
fn a_parents_window_starts_at_two_and_grows_with_its_successes() {
    let documents = [100, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2];
    let fifo = take(&mut scheduler(Policy::Fifo, &documents), 0, START, Offer::cores(4)).unwrap();
    assert_eq!(pages(&fifo), [100; 8]);

    let mut scheduler = scheduler(Policy::Adaptive, &documents);
    let mut next = || take(&mut scheduler, 0, START, Offer::cores(4)).unwrap();
    let (first, second) = (next(), next());
    assert_eq!((pages(&first), pages(&second)), (vec![100, 100, 2, 2, 2, 2, 2, 2], vec![2; 8]));
    succeed(&mut scheduler, &first);
    let mut next = || pages(&take(&mut scheduler, 0, START, Offer::cores(4)).unwrap());
    assert_eq!(next(), [100, 100, 100, 100, 2, 2, 2, 2]);
    assert_eq!(
        next(),
        [2, 2, 100, 100, 100, 100, 100, 100],
        "with no other work the window yields"
    );
}

#[test]
fn after_a_failure_windows_grow_at_half_the_pace() {
    let mut scheduler = scheduler(Policy::Adaptive, &[1]);
    let bad = take(&mut scheduler, 0, START, Offer::cores(1)).unwrap();
    scheduler.commit(bad.call, &bad.tickets, vec![Report::RecordFailure("bad".into())]).unwrap();
    for (input, pages) in (1..).zip([100, 2, 2, 2, 2, 2, 2]) {
        scheduler.admit(InputId(input), vec![pages], Vec::new()).unwrap();
    }
    let first = take(&mut scheduler, 0, START, Offer::cores(1)).unwrap();
    succeed(&mut scheduler, &first);
    let second = take(&mut scheduler, 0, START, Offer::cores(1)).unwrap();
    assert_eq!(pages(&second), [100, 100, 100, 2, 2, 2, 2, 2]);
}

#[test]
fn a_call_that_seldom_fails_starts_its_parents_wider() {
    let mut scheduler = scheduler(Policy::Adaptive, &[1024]);
    while let Some(batch) = take(&mut scheduler, 0, START, Offer::cores(1)) {
        succeed(&mut scheduler, &batch);
    }
    for (input, pages) in (1..).zip([100, 2, 2, 2]) {
        scheduler.admit(InputId(input), vec![pages], Vec::new()).unwrap();
    }
    let batch = take(&mut scheduler, 0, START, Offer::cores(1)).unwrap();
    assert_eq!(pages(&batch), [100, 100, 100, 100, 100, 100, 2, 2]);
}

#[test]
fn a_batch_waits_to_fill_unless_something_would_be_idle() {
    let queue = Offer { resource: Resource::Queue, ..Offer::cores(2) };
    let mut waiting = scheduler(Policy::Adaptive, &[3]);
    assert!(take(&mut waiting, 0, START, queue).is_none());
    let deadline = waiting.next_deadline(START).unwrap();
    assert_eq!(pages(&take(&mut waiting, 0, deadline, queue).unwrap()), [3; 3]);

    for resource in [Resource::Core, Resource::Device] {
        assert!(
            take(&mut scheduler(Policy::Adaptive, &[3]), 0, START, Offer { resource, ..queue })
                .is_some()
        );
    }
}

#[test]
fn batches_shrink_at_the_end_of_a_run() {
    let mut scheduler = scheduler(Policy::Adaptive, &[24]);
    scheduler.close_inputs();
    let sizes = std::iter::from_fn(|| take(&mut scheduler, 0, START, Offer::cores(2)));
    assert_eq!(sizes.map(|batch| batch.tickets.len()).collect::<Vec<_>>(), [8, 8, 4, 2, 1, 1]);
}

#[test]
fn no_batch_is_queued_ahead_at_the_end_of_a_run() {
    let ahead = Offer { resource: Resource::Prefetch, ..Offer::cores(2) };
    for (documents, is_queued) in [(16, true), (15, false)] {
        let mut scheduler = scheduler(Policy::Adaptive, &vec![2; documents]);
        scheduler.close_inputs();
        assert_eq!(take(&mut scheduler, 0, START, ahead).is_some(), is_queued);
    }
}

#[test]
fn under_pressure_a_call_waits_for_those_downstream() {
    let mut scheduler = scheduler(Policy::Fifo, &[24]);
    let pressed = Offer { pressure: Pressure::High, ..Offer::cores(2) };
    let first = take(&mut scheduler, 0, START, pressed).unwrap();
    succeed(&mut scheduler, &first);
    assert!(take(&mut scheduler, 0, START, pressed).is_none());
    let second = take(&mut scheduler, 1, START, pressed).unwrap();
    succeed(&mut scheduler, &second);
    assert!(take(&mut scheduler, 0, START, pressed).is_some());
}

#[test]
fn a_lone_grain_backs_off_and_then_fails() {
    let (mut scheduler, mut attempts_ms) = (scheduler(Policy::Fifo, &[1]), Vec::new());
    for now in (0..1000).map(Duration::from_millis) {
        if let Some(batch) = take(&mut scheduler, 0, now, Offer::cores(1)) {
            scheduler.fail_attempt(batch.call, &batch.tickets, "trap", now).unwrap();
            attempts_ms.push(now.as_millis());
        }
    }
    assert_eq!(attempts_ms, [0, 100, 300]);
    assert_eq!(scheduler.poll_finished().unwrap().failures[0].attempts, 3);
}
