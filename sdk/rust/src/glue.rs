//! The run-time half of `#[stage]` and `export!`.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashSet, VecDeque};
use std::marker::PhantomData;

use serde::{Deserialize, Serialize};

use crate::bindings::exports::rayorch::stage::stage::Guest;
use crate::raw::{Config, Grain, Outcome, Shape, Signature, Stage};
use crate::{Context, Failure, FailureKind, Result, codec};

type Outputs = Vec<Vec<u8>>;
type Running = Box<dyn FnMut(&[Grain]) -> Result<Vec<Outcome>>>;

thread_local! {
    static RUNNING: RefCell<Option<Running>> = const { RefCell::new(None) };
}

pub struct Entry {
    name: &'static str,
    start: fn(Config<'_>) -> Result<(Signature, Running)>,
}

impl Entry {
    pub const fn of<S: Stage>() -> Self {
        Self {
            name: S::NAME,
            start: |config| {
                let mut stage = S::init(config)?;
                Ok((stage.signature(), Box::new(move |batch| stage.run_grains(batch))))
            },
        }
    }
}

pub trait Plugin {
    const STAGES: &'static [Entry];
}

pub struct Component<P>(PhantomData<P>);

impl<P: Plugin> Guest for Component<P> {
    fn stages() -> Vec<String> {
        P::STAGES.iter().map(|entry| entry.name.to_owned()).collect()
    }

    fn init(name: String, config: Vec<u8>) -> Result<Signature, String> {
        let Some(entry) = P::STAGES.iter().find(|entry| entry.name == name) else {
            return Err(format!(
                "no stage `{name}`; the plugin has: {}",
                Self::stages().join(", ")
            ));
        };
        let (signature, running) =
            (entry.start)(Config::new(&config)).map_err(|failure| failure.to_string())?;
        RUNNING.set(Some(running));
        Ok(signature)
    }

    fn run(batch: Vec<Grain>) -> Result<Vec<Outcome>, String> {
        RUNNING.with_borrow_mut(|running| {
            let running = running.as_mut().ok_or("`run` was called before `init`")?;
            running(&batch).map_err(|failure| failure.to_string())
        })
    }
}

#[derive(Deserialize)]
pub struct NoConfig {}

/// `ShapeOf::<T>::SHAPE` finds an inherent constant first, and [`AnyShape`]'s otherwise.
pub struct ShapeOf<T: ?Sized>(PhantomData<T>);

pub trait AnyShape {
    const SHAPE: Shape = Shape::Any;
}

impl<T: ?Sized> AnyShape for ShapeOf<T> {}

impl ShapeOf<bool> {
    pub const SHAPE: Shape = Shape::Boolean;
}

macro_rules! lists {
    ($($list:ty),+) => {$(
        impl<T> ShapeOf<$list> {
            pub const SHAPE: Shape = Shape::List;
        }
    )+};
}

lists!(Vec<T>, VecDeque<T>, Box<[T]>, BTreeSet<T>, HashSet<T>);

pub fn input<'a, T: Deserialize<'a>>(grain: &'a Grain, index: usize, name: &str) -> Result<T> {
    const NULL: &[u8] = &[0xf6];
    let value = grain.get(index).and_then(Option::as_deref).unwrap_or(NULL);
    codec::decode(value).context(format_args!("input `{name}`"))
}

pub fn output<T: Serialize>(value: &T, name: &str) -> Result<Vec<u8>> {
    codec::encode(value).context(format_args!("output `{name}`"))
}

fn outcome(result: Result<Outputs>) -> Result<Outcome> {
    match result {
        Ok(values) => Ok(Outcome::Values(values)),
        Err(failure) => match failure.kind() {
            FailureKind::Record => Ok(Outcome::RecordFailure(failure.to_string())),
            FailureKind::Group => Ok(Outcome::GroupFailure(failure.to_string())),
            FailureKind::Attempt => Err(failure),
        },
    }
}

pub fn run_each<'a>(
    batch: &'a [Grain],
    mut run: impl FnMut(&'a Grain) -> Result<Outputs>,
) -> Result<Vec<Outcome>> {
    let mut outcomes = Vec::with_capacity(batch.len());
    for grain in batch {
        outcomes.push(outcome(run(grain))?);
    }
    Ok(outcomes)
}

pub fn run_together<'a, Row, Returned>(
    batch: &'a [Grain],
    decode: impl Fn(&'a Grain) -> Result<Row>,
    mut run: impl FnMut(Vec<Row>) -> Result<Vec<Returned>>,
    encode: impl Fn(Returned) -> Result<Outputs>,
) -> Result<Vec<Outcome>> {
    let mut run = |rows: Vec<Row>| {
        let count = rows.len();
        let returned = if count == 0 { Vec::new() } else { run(rows)? };
        if returned.len() != count {
            let message =
                format!("the stage returned {} results for {count} Grains", returned.len());
            return Err(Failure::attempt(message));
        }
        Ok(returned)
    };

    let mut rows = Vec::with_capacity(batch.len());
    let decoded: Vec<_> =
        batch.iter().map(|grain| decode(grain).map(|row| rows.push(row))).collect();
    let alone = rows.len() == 1;
    match run(rows) {
        Ok(returned) => {
            let mut returned = returned.into_iter();
            let mut next = || encode(returned.next().context("a result is missing")?);
            decoded.into_iter().map(|decoded| outcome(decoded.and_then(|()| next()))).collect()
        }
        Err(failure) if alone || failure.kind() == FailureKind::Attempt => {
            decoded.into_iter().map(|decoded| outcome(decoded.and(Err(failure.clone())))).collect()
        }
        // A Grain's outcome must not depend on which others shared its batch.
        Err(_) => run_each(batch, |grain| encode(run(vec![decode(grain)?])?.remove(0))),
    }
}
