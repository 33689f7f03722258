//! What an instance promises the engine: its signature, activity, interrupts and accounting.

use std::sync::{Arc, LazyLock};
use std::time::Duration;
use std::{fs, thread};

use rayorch_sandbox::{
    Activity, GrainResult, Instance, Interrupt, Limits, Plugin, Sandbox, Shape, StageError,
    StageSpec,
};
use rayorch_tests::{Scratch, guest};
use rayorch_values::{BlobStore, Budget, Value};
use serde_json::json;
use sha2::{Digest, Sha256};

static PLUGIN: LazyLock<Plugin> = LazyLock::new(|| {
    let bytes = fs::read(guest("misbehaving")).unwrap();
    Sandbox::new(None).unwrap().load(&bytes, Sha256::digest(&bytes).into()).unwrap()
});

struct Setup {
    spec: StageSpec,
    store: BlobStore,
    interrupt: Interrupt,
}

impl Setup {
    fn new(stage: &str) -> Self {
        let store = BlobStore::new(Budget::new(1 << 30), "unused".into());
        let config = Value::from_json(&json!({}), store.budget());
        let spec = StageSpec { name: stage.to_owned(), config, ..StageSpec::default() };
        Self { spec, store, interrupt: Interrupt::default() }
    }

    fn start(&self) -> Result<Instance, StageError> {
        Instance::new(&PLUGIN, Arc::new(self.spec.clone()), &self.store, self.interrupt.clone())
    }
}

fn order(text: &str) -> [Vec<Option<Value>>; 1] {
    [vec![Some(Value::from_text(text, &Budget::new(0)))]]
}

fn obey(instance: &mut Instance, text: &str) -> Result<String, StageError> {
    match &instance.run(&order(text), &mut |_| {})?[..] {
        [GrainResult::Values(values)] => Ok(json!(values[0])[0].as_str().unwrap().to_owned()),
        other => panic!("{other:?}"),
    }
}

#[test]
fn init_gives_the_signature() {
    let instance = Setup::new("obey").start().unwrap();
    let signature = instance.signature();
    assert_eq!((&*signature.inputs[0].name, signature.outputs[0].shape), ("order", Shape::List));
}

#[test]
fn init_is_under_the_same_limits() {
    for (order, cause) in [
        ("spin", "timed out"),
        ("sleep 100000", "timed out"),
        ("allocate-mib 64", "memory limit of 8 MiB"),
        ("panic too early", "too early"),
        ("error no good", "no good"),
    ] {
        let mut setup = Setup::new("obey");
        let timeout = Duration::from_millis(if cause == "timed out" { 100 } else { 60_000 });
        setup.spec.limits = Limits { timeout, memory_bytes: 8 << 20, ..Limits::default() };
        setup.spec.config = Value::from_json(&json!({ "on_init": order }), setup.store.budget());
        let error = setup.start().err().expect(order);
        assert!(matches!(&error, StageError::Attempt(text) if text.contains(cause)), "{error:?}");
    }
}

#[test]
fn a_sleeping_guest_is_reported_as_waiting() {
    let mut instance = Setup::new("obey").start().unwrap();
    let mut seen = Vec::new();
    instance.run(&order("echo"), &mut |change| seen.push(change)).unwrap();
    assert_eq!(seen, []);
    instance.run(&order("sleep 200"), &mut |change| seen.push(change)).unwrap();
    assert_eq!(seen, [Activity::Waiting, Activity::Computing]);
    assert!(obey(&mut instance, "sleep 3").unwrap().parse::<u64>().unwrap() >= 3000);
}

#[test]
fn waiting_for_a_core_does_not_count_towards_the_timeout() {
    let mut setup = Setup::new("obey");
    setup.spec.limits.timeout = Duration::from_secs(1);
    let mut queue = |change| {
        if change == Activity::Computing {
            thread::sleep(Duration::from_millis(1200));
        }
    };
    setup.start().unwrap().run(&order("sleep 50"), &mut queue).unwrap();
}

#[test]
fn an_interrupt_stops_computing_and_sleeping_guests() {
    for order in ["spin", "sleep 100000000"] {
        let mut setup = Setup::new("obey");
        // Without a deadline, only the interrupt can end the call.
        setup.spec.limits.timeout = Duration::MAX;
        let mut instance = setup.start().unwrap();
        let running = thread::spawn(move || obey(&mut instance, order));
        thread::sleep(Duration::from_millis(50));
        setup.interrupt.trigger();
        assert_eq!(running.join().unwrap(), Err(StageError::Interrupted));
        assert_eq!(setup.start().err(), Some(StageError::Interrupted));
    }
}

#[test]
fn guest_memory_counts_against_the_budget() {
    let setup = Setup::new("obey");
    let mut instance = setup.start().unwrap();
    obey(&mut instance, "allocate-mib 20").unwrap();
    assert!(instance.memory_bytes() > 20 << 20);
    assert_eq!(setup.store.budget().used(), instance.memory_bytes());
    drop(instance);
    assert_eq!(setup.store.budget().used(), 0);
}

#[test]
fn only_returned_blobs_outlive_the_batch() {
    let (mut setup, scratch) = (Setup::new("copy"), Scratch::new());
    setup.store = BlobStore::new(Budget::new(0), scratch.path("spill"));
    let input = setup.store.file(scratch.write("input", "contents"), 0, 8);
    let mut instance = setup.start().unwrap();
    let outcomes = instance.run(&[vec![Some(Value::from_blob(input))]], &mut |_| {}).unwrap();
    let [GrainResult::Values(values)] = &outcomes[..] else { panic!("{outcomes:?}") };
    assert_eq!(values[0].as_blob().unwrap().read(0, 99).unwrap(), "contents");
    assert_eq!((setup.store.spilled_bytes(), setup.store.disk_bytes()), (65_536 + 8, 4096));
}

#[test]
fn a_blob_of_another_batch_is_foreign() {
    let setup = Setup::new("obey");
    let live = setup.store.write(b"someone else's".to_vec()).unwrap();
    let mut instance = setup.start().unwrap();
    let earlier = obey(&mut instance, "write-blob mine").unwrap();
    let [earlier, live] = [
        obey(&mut instance, &format!("read-blob {earlier}")),
        obey(&mut setup.start().unwrap(), &format!("read-blob {}", live.id())),
    ];
    for refusal in [earlier, live] {
        assert!(refusal.unwrap_err().to_string().contains("neither received nor written"));
    }
}

#[test]
fn a_failed_spill_is_fatal_but_a_vanished_input_is_not() {
    let (mut setup, scratch) = (Setup::new("copy"), Scratch::new());
    let gone = Value::from_blob(setup.store.file(scratch.path("gone"), 0, 8));
    let error = setup.start().unwrap().run(&[vec![Some(gone)]], &mut |_| {}).unwrap_err();
    assert!(matches!(&error, StageError::Attempt(text) if text.contains("gone")), "{error:?}");

    setup.spec.name = "obey".to_owned();
    setup.store = BlobStore::new(Budget::new(0), scratch.write("a file", ""));
    let error = obey(&mut setup.start().unwrap(), "write-mib 1").unwrap_err();
    assert!(matches!(&error, StageError::Fatal(text) if text.contains("spill")), "{error:?}");
}

#[test]
fn a_host_grant_that_could_never_match_is_refused() {
    for grant in ["http://localhost", "*.localhost", "localhost/v1", "localhost:http", ""] {
        let mut setup = Setup::new("obey");
        setup.spec.grants.hosts = vec![grant.to_owned()];
        let error = setup.start().err().expect(grant);
        assert!(matches!(&error, StageError::Fatal(text) if text.contains("is not a host")));
    }
}
