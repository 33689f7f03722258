//! Uses every public item of `rayorch-sdk` 0.1.0. If this stops compiling, so does somebody's
//! plugin. Nothing here runs.

// A frozen program cannot follow new lints, and deprecating an item does not break it.
#![allow(warnings, clippy::all)]

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::{Deref, DerefMut};

use rayorch_sdk::{Blob, BlobReader, Bytes, Context, Failure, FailureKind, Result, Value};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// Compiles if the type implements the traits.
macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {
        const _: () = {
            const fn check<T: $($bounds)+ + 'static>() {}
            check::<$type>()
        };
    };
}

/// Compiles if the enum has these unit variants and no others.
macro_rules! exhaustive {
    ($type:ident: $($variant:ident),+) => {
        const _: fn($type) = |($($type::$variant)|+)| ();
        const _: &[$type] = &[$($type::$variant),+];
    };
}

mod blobs {
    use std::io::{BufRead, Read, Seek};

    use super::*;

    implements!(Blob: Copy + Debug + Hash + Ord + Serialize + DeserializeOwned + Send + Sync);
    const _: fn(&[u8]) -> Blob = Blob::write;
    const _: fn(u64) -> Blob = Blob::from_id;
    const _: fn(Blob) -> u64 = Blob::id;
    const _: fn(Blob) -> u64 = Blob::size;
    const _: fn(Blob, u64, usize) -> Vec<u8> = Blob::read;
    const _: fn(Blob) -> Vec<u8> = Blob::read_all;
    const _: fn(Blob) -> BlobReader = Blob::reader;

    implements!(BlobReader: Clone + Debug + Read + BufRead + Seek + Send + Sync);
}

mod values {
    use rayorch_sdk::codec::{self, decode, encode};

    use super::*;

    implements!(Bytes: Clone + Debug + Default + Hash + Ord + Send + Sync);
    implements!(Bytes: From<Vec<u8>> + DerefMut<Target = Vec<u8>> + Serialize + DeserializeOwned);
    const _: fn(Vec<u8>) -> Bytes = Bytes;
    const _: fn(Bytes) -> Vec<u8> = |Bytes(bytes)| bytes;

    implements!(Value: Clone + Debug + Default + PartialEq + Send + Sync);
    implements!(Value: Serialize + DeserializeOwned);
    const _: Value = Value::Null;
    const _: fn(bool) -> Value = Value::Bool;
    const _: fn(i128) -> Value = Value::Integer;
    const _: fn(f64) -> Value = Value::Float;
    const _: fn(String) -> Value = Value::Text;
    const _: fn(Vec<u8>) -> Value = Value::Bytes;
    const _: fn(Vec<Value>) -> Value = Value::List;
    const _: fn(Vec<(String, Value)>) -> Value = Value::Map;
    const _: fn(Blob) -> Value = Value::Blob;
    const _: for<'a> fn(&'a Value, &str) -> Option<&'a Value> = Value::get;
    const _: fn(&Value) -> Option<&str> = Value::as_str;
    const _: fn(&Value) -> &'static str = Value::kind;

    fn exhaustive(value: Value) {
        match value {
            Value::Null | Value::Bool(_) | Value::Integer(_) | Value::Float(_) => {}
            Value::Text(_) | Value::Bytes(_) | Value::List(_) | Value::Map(_) | Value::Blob(_) => {}
        }
    }

    implements!(codec::Error: std::error::Error + serde::ser::Error + serde::de::Error);
    implements!(codec::Error: Debug + Display + Send + Sync);

    fn any_type<'de, In: Deserialize<'de>, Out: Serialize + ?Sized>() {
        let _: fn(&'de [u8]) -> Result<In, codec::Error> = decode::<In>;
        let _: fn(&Out) -> Result<Vec<u8>, codec::Error> = encode::<Out>;
    }
}

mod failures {
    use super::*;

    const _: fn(Result<u8>) -> std::result::Result<u8, Failure> = |result| result;
    const _: fn(Result<u8, ()>) -> std::result::Result<u8, ()> = |result| result;

    implements!(Failure: Clone + Debug + Display + Eq + Send + Sync);
    const _: fn(&Failure) -> FailureKind = Failure::kind;
    const _: fn(&Failure) -> &str = Failure::message;

    fn constructors(a: impl Display, b: impl Display, c: impl Display) -> [Failure; 3] {
        [Failure::record(a), Failure::group(b), Failure::attempt(c)]
    }

    fn from_any_error(error: impl Into<Box<dyn std::error::Error>>) -> Failure {
        Failure::from(error)
    }

    implements!(FailureKind: Copy + Debug + Eq + Send + Sync);
    const _: [FailureKind; 3] = [FailureKind::Record, FailureKind::Group, FailureKind::Attempt];

    fn error_context<T>(result: Result<T, impl Into<Failure>>, doing: impl Display) -> Result<T> {
        Context::context(result, doing)
    }

    fn option_context<T>(option: Option<T>, doing: impl Display) -> Result<T> {
        Context::context(option, doing)
    }

    /// A plugin may implement the trait, so it cannot gain a required method.
    struct Own;

    impl Context<u8> for Own {
        fn context(self, _: impl Display) -> Result<u8> {
            Ok(0)
        }
    }

    fn bails(number: u8) -> Result<()> {
        match number {
            0 => rayorch_sdk::bail!("plain"),
            1 => rayorch_sdk::bail!("{number}"),
            _ => rayorch_sdk::bail!("{} {named}", number, named = 1,),
        }
    }
}

mod logs {
    use rayorch_sdk::log::{self, Level};

    use super::*;

    implements!(Level: Copy + Debug + Ord + Send + Sync);
    exhaustive!(Level: Debug, Info, Warn, Error);
    const _: fn(Level, &str) = log::write;

    fn macros(number: u8) -> [(); 4] {
        [
            log::debug!("{number} {}", 1),
            log::info!("{number} {}", 1),
            log::warn!("{number} {}", 1),
            log::error!("{number} {}", 1),
        ]
    }
}

mod models {
    use bytemuck::Pod;
    use rayorch_sdk::nn::{Bf16, Element, Elements, F16, Model, Outputs, Tensor, TensorType};

    use super::*;

    implements!(Model: Debug + Send);
    const _: fn(&Model) -> &str = Model::name;
    const _: fn(&Model, &str) -> Option<String> = Model::metadata;
    const _: fn(&Model, &str) -> Option<Vec<u8>> = Model::asset;

    fn model(name: impl Into<String>) -> Model {
        Model::new(name)
    }

    fn run<'a>(
        model: &Model,
        inputs: impl IntoIterator<Item = (&'a str, Tensor)>,
    ) -> Result<Outputs> {
        Model::run(model, inputs)
    }

    implements!(Outputs: Debug + Send + Sync);
    implements!(Outputs: IntoIterator<IntoIter = std::vec::IntoIter<(String, Tensor)>>);
    const _: for<'a> fn(&'a Outputs, &str) -> Result<&'a Tensor> = Outputs::get;
    const _: fn(&Outputs) -> Result<&Tensor> = Outputs::first;

    fn iter(outputs: &Outputs) -> impl Iterator<Item = (&str, &Tensor)> + Send + Sync {
        Outputs::iter(outputs)
    }

    implements!(Tensor: Debug + Send + Sync);
    const _: fn(&Tensor) -> Vec<usize> = Tensor::dims;
    const _: fn(&Tensor) -> TensorType = Tensor::element_type;

    fn any_element<T: Element>() {
        fn is_pod<T: Pod>() {}
        is_pod::<T>();
        let _: TensorType = T::TYPE;
        let _: fn(&[usize], &[T]) -> Result<Tensor> = Tensor::new::<T>;
        let _: fn(&Tensor) -> Result<Elements<T>> = Tensor::data::<T>;
        let _: fn(&Elements<T>) -> &[T] = <Elements<T> as Deref>::deref;
    }

    implements!(Elements<f32>: Debug + Send + Sync);

    implements!(TensorType: Copy + Debug + Ord + Send + Sync);
    exhaustive!(TensorType: Fp16, Fp32, Fp64, Bf16, U8, I32, I64);
    const _: () = assert!(matches!(<F16 as Element>::TYPE, TensorType::Fp16));
    const _: () = assert!(matches!(<f32 as Element>::TYPE, TensorType::Fp32));
    const _: () = assert!(matches!(<f64 as Element>::TYPE, TensorType::Fp64));
    const _: () = assert!(matches!(<Bf16 as Element>::TYPE, TensorType::Bf16));
    const _: () = assert!(matches!(<u8 as Element>::TYPE, TensorType::U8));
    const _: () = assert!(matches!(<i32 as Element>::TYPE, TensorType::I32));
    const _: () = assert!(matches!(<i64 as Element>::TYPE, TensorType::I64));

    implements!(F16: Copy + Debug + Eq + Pod + Send + Sync);
    const _: fn(u16) -> F16 = F16;
    const _: fn(F16) -> u16 = |F16(bits)| bits;

    implements!(Bf16: Copy + Debug + Eq + Pod + Send + Sync);
    const _: fn(u16) -> Bf16 = Bf16;
    const _: fn(Bf16) -> u16 = |Bf16(bits)| bits;

    implements!(f32: From<F16> + From<Bf16>);

    /// A plugin may implement the trait, so it cannot gain a required item.
    #[derive(Clone, Copy)]
    #[repr(transparent)]
    struct Own(u8);

    // SAFETY: it is a transparent wrapper of `u8`, for which zero is valid.
    unsafe impl bytemuck::Zeroable for Own {}
    // SAFETY: it is a transparent wrapper of `u8`: no padding, and any bits are valid.
    unsafe impl Pod for Own {}

    impl Element for Own {
        const TYPE: TensorType = TensorType::U8;
    }
}

#[cfg(feature = "http")]
mod http {
    use std::time::Duration;

    use rayorch_sdk::http::{Pending, Request, Response};

    use super::*;

    implements!(Request: Clone + Debug + Send + Sync);
    const _: fn(Request, Duration) -> Request = Request::timeout;
    const _: fn(Request) -> Result<Response> = Request::send;
    const _: fn(Request) -> Result<Pending> = Request::start;

    fn requests<Url: Into<String>>(method: &str, [a, b, c]: [Url; 3]) -> [Request; 3] {
        [Request::new(method, a), Request::get(b), Request::post(c)]
    }

    fn header(request: Request, name: &str, value: impl Into<Vec<u8>>) -> Request {
        Request::header(request, name, value)
    }

    fn body(request: Request, body: impl Into<Vec<u8>>) -> Request {
        Request::body(request, body)
    }

    implements!(Pending: Debug + Send + Sync);
    const _: fn(Pending) -> Result<Response> = Pending::wait;

    implements!(Response: Clone + Debug + Send + Sync);
    const _: fn(Response) -> (u16, Vec<(String, Vec<u8>)>, Vec<u8>) =
        |Response { status, headers, body, .. }| (status, headers, body);
    const _: for<'a> fn(&'a Response, &str) -> Option<&'a str> = Response::header;
    const _: fn(&Response) -> Result<&str> = Response::text;
    const _: fn(Response) -> Result<Response> = Response::success;
}

mod raw {
    use rayorch_sdk::raw::{Config, Grain, Outcome, Port, Shape, Signature, Stage};

    use super::*;

    const _: fn(Grain) -> Vec<Option<Vec<u8>>> = |grain| grain;

    implements!(Shape: Copy + Debug + Ord + Send + Sync);
    exhaustive!(Shape: Any, Boolean, List);

    implements!(Port: Clone + Debug + PartialEq + Send + Sync);
    const _: fn(String, Shape, bool) -> Port =
        |name, shape, optional| Port { name, shape, optional };

    implements!(Signature: Clone + Debug + PartialEq + Send + Sync);
    const _: fn(Vec<Port>, Vec<Port>) -> Signature =
        |inputs, outputs| Signature { inputs, outputs };

    implements!(Outcome: Clone + Debug + PartialEq + Send + Sync);
    const _: fn(Vec<Vec<u8>>) -> Outcome = Outcome::Values;
    const _: [fn(String) -> Outcome; 2] = [Outcome::RecordFailure, Outcome::GroupFailure];

    fn exhaustive(outcome: Outcome) {
        let (Outcome::Values(_) | Outcome::RecordFailure(_) | Outcome::GroupFailure(_)) = outcome;
    }

    implements!(Config<'static>: Copy + Debug + Send + Sync);

    fn config<'a, T: Deserialize<'a>>() {
        let _: fn(&'a [u8]) -> Config<'a> = Config::new;
        let _: fn(Config<'a>) -> Result<T> = Config::parse::<T>;
    }

    fn any_stage<S: Stage>() {
        fn is_static<T: 'static>() {}
        is_static::<S>();
        let _: &'static str = S::NAME;
        let _: fn(Config<'_>) -> Result<S> = S::init;
        let _: fn(&S) -> Signature = S::signature;
        let _: fn(&mut S, &[Grain]) -> Result<Vec<Outcome>> = S::run_grains;
    }

    /// The `Rc` shows that a stage need not be `Send` or `Sync`.
    pub struct ByHand(std::rc::Rc<()>);

    impl Stage for ByHand {
        const NAME: &'static str = "by_hand";

        fn init(_: Config<'_>) -> Result<Self> {
            unimplemented!()
        }

        fn signature(&self) -> Signature {
            unimplemented!()
        }

        fn run_grains(&mut self, _: &[Grain]) -> Result<Vec<Outcome>> {
            unimplemented!()
        }
    }
}

/// Each form that `#[stage]` accepts.
mod stages {
    use std::collections::{BTreeSet, HashSet, VecDeque};
    use std::num::ParseIntError;

    use rayorch_sdk::raw::Stage;
    use rayorch_sdk::stage;

    use super::*;

    #[derive(Deserialize)]
    pub struct Settings {
        limit: usize,
    }

    #[stage]
    pub fn plain(text: String) -> bool {
        unimplemented!()
    }

    #[stage]
    pub fn borrowed<'a>(text: &'a str, bytes: &[u8], _unused: Option<&str>) -> &'a str {
        text
    }

    #[stage]
    pub fn r#match(r#type: u8, mut file: Blob, (a, b): (u8, u8)) -> Result<Value> {
        unimplemented!()
    }

    #[stage(name = "other-name", outputs(kept, r#ref))]
    pub fn configured(#[config] settings: &Settings, limit: Option<u8>) -> Result<(Bytes, bool)> {
        unimplemented!()
    }

    #[stage]
    pub fn lists(a: Vec<u8>, b: VecDeque<u8>, c: Box<[u8]>) -> (BTreeSet<u8>, HashSet<u8>) {
        unimplemented!()
    }

    #[stage(outputs(number))]
    pub fn own_error(text: &str) -> std::result::Result<u8, ParseIntError> {
        text.parse()
    }

    #[stage(batch)]
    pub fn batch(text: Vec<&str>, limit: Vec<Option<u8>>) -> Vec<bool> {
        unimplemented!()
    }

    #[stage(batch)]
    pub fn batch_fails_whole(text: Vec<String>) -> Result<Vec<u8>> {
        unimplemented!()
    }

    #[stage(batch)]
    pub fn batch_fails_each(text: Vec<String>) -> Vec<Result<u8, ParseIntError>> {
        unimplemented!()
    }

    #[stage(batch, name = "all", outputs(a, b))]
    pub fn batch_with_all(#[config] _: &Settings, n: Vec<u8>) -> Result<Vec<Result<(u8, u8)>>> {
        unimplemented!()
    }

    #[derive(Deserialize)]
    pub struct FromConfig {}

    #[stage]
    impl FromConfig {
        fn run(&self, text: &str) -> bool {
            unimplemented!()
        }
    }

    pub struct NoConfig;

    #[stage(batch)]
    impl NoConfig {
        fn new() -> Self {
            Self
        }

        fn run(&mut self, text: Vec<String>) -> Vec<bool> {
            unimplemented!()
        }
    }

    pub struct NoConfigMayFail;

    #[stage]
    impl NoConfigMayFail {
        fn new() -> Result<Self, ParseIntError> {
            Ok(Self)
        }

        fn run(&mut self, text: String) -> Result<bool> {
            unimplemented!()
        }
    }

    pub struct WithConfig;

    #[stage]
    impl WithConfig {
        fn new(_: Settings) -> Self {
            Self
        }

        fn run(&mut self, text: String) -> bool {
            unimplemented!()
        }
    }

    pub struct WithConfigMayFail;

    #[stage(name = "renamed", outputs(a, b))]
    impl WithConfigMayFail {
        fn new(_: Settings) -> Result<Self> {
            Ok(Self)
        }

        fn run(&mut self, text: String) -> (u8, u8) {
            unimplemented!()
        }
    }

    // Unit tests call a stage as the function that it was written as.
    const _: fn(&Settings, Option<u8>) -> Result<(Bytes, bool)> = configured;
    const _: fn(&FromConfig, &str) -> bool = FromConfig::run;

    // Pipelines refer to stages by these names.
    const _: () = assert!(matches!(<plain as Stage>::NAME.as_bytes(), b"plain"));
    const _: () = assert!(matches!(<r#match as Stage>::NAME.as_bytes(), b"match"));
    const _: () = assert!(matches!(<configured as Stage>::NAME.as_bytes(), b"other-name"));
    const _: () = assert!(matches!(FromConfig::NAME.as_bytes(), b"from_config"));
    const _: () = assert!(matches!(WithConfigMayFail::NAME.as_bytes(), b"renamed"));
}

rayorch_sdk::export!(stages::plain, stages::FromConfig, raw::ByHand,);
