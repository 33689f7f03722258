//! Writes small ONNX models. Field numbers are those of `onnx.proto`.

pub const F32: i64 = 1;
pub const I64: i64 = 7;
pub const STRING: i64 = 8;
pub const BOOL: i64 = 9;

#[derive(Default, Clone)]
pub struct Message(pub Vec<u8>);

impl Message {
    fn varint(mut self, mut value: u64) -> Self {
        while value >= 0x80 {
            self.0.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.0.push(value as u8);
        self
    }

    fn integer(self, number: u64, value: i64) -> Self {
        self.varint(number << 3).varint(value as u64)
    }

    fn bytes(self, number: u64, contents: impl AsRef<[u8]>) -> Self {
        let mut message = self.varint(number << 3 | 2).varint(contents.as_ref().len() as u64);
        message.0.extend(contents.as_ref());
        message
    }
}

fn message() -> Message {
    Message::default()
}

/// Inputs and outputs have no declared shape, so any shape is accepted.
pub struct Graph(Message);

impl Graph {
    pub fn new() -> Self {
        Self(message().bytes(2, "test"))
    }

    fn value(self, number: u64, name: &str, element: i64) -> Self {
        let kind = message().bytes(1, message().integer(1, element).0);
        Self(self.0.bytes(number, message().bytes(1, name).bytes(2, kind.0).0))
    }

    pub fn input(self, name: &str, element: i64) -> Self {
        self.value(11, name, element)
    }

    fn scalar_input(self, name: &str, element: i64) -> Self {
        let kind = message().bytes(1, message().integer(1, element).bytes(2, "").0);
        Self(self.0.bytes(11, message().bytes(1, name).bytes(2, kind.0).0))
    }

    pub fn output(self, name: &str, element: i64) -> Self {
        self.value(12, name, element)
    }

    pub fn node(self, operator: &str, inputs: &[&str], output: &str) -> Self {
        self.node_with(operator, inputs, output, None)
    }

    fn node_with(
        self,
        operator: &str,
        inputs: &[&str],
        output: &str,
        attribute: Option<Message>,
    ) -> Self {
        let node = inputs.iter().fold(message(), |node, input| node.bytes(1, input));
        let node = attribute.iter().fold(node, |node, attribute| node.bytes(5, &attribute.0));
        Self(self.0.bytes(1, node.bytes(2, output).bytes(4, operator).0))
    }

    pub fn floats(self, name: &str, shape: &[i64], values: &[f32]) -> Self {
        let tensor = shape.iter().fold(message(), |tensor, &size| tensor.integer(1, size));
        let data: Vec<_> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
        Self(self.0.bytes(5, tensor.integer(2, F32).bytes(8, name).bytes(9, data).0))
    }

    fn integers(self, name: &str, values: &[i64]) -> Self {
        let tensor = message().integer(1, values.len() as i64).integer(2, I64).bytes(8, name);
        Self(
            self.0
                .bytes(5, values.iter().fold(tensor, |tensor, &value| tensor.integer(7, value)).0),
        )
    }

    pub fn model(self, opset: i64) -> Vec<u8> {
        let labels = message().bytes(1, "labels").bytes(2, "cat\ndog");
        let opset = message().integer(2, opset);
        message().integer(1, 8).bytes(7, self.0.0).bytes(8, opset.0).bytes(14, labels.0).0
    }
}

/// `y = x + x`.
pub fn doubler() -> Vec<u8> {
    Graph::new().input("x", F32).node("Add", &["x", "x"], "y").output("y", F32).model(13)
}

/// `y = x` for a column `x`, by way of 1 MiB of working memory for each row.
pub fn memory_hungry() -> Vec<u8> {
    let graph = Graph::new().input("x", F32).integers("wide", &[1, 1 << 18]).integers("axes", &[1]);
    let graph = graph.node("Expand", &["x", "wide"], "rows");
    graph.node("ReduceMax", &["rows", "axes"], "y").output("y", F32).model(18)
}

/// Negates `x` as many times as `rounds` says.
pub fn looping() -> Vec<u8> {
    let body =
        Graph::new().scalar_input("round", I64).scalar_input("go", BOOL).input("before", F32);
    let body = body.node("Identity", &["go"], "go_on").node("Neg", &["before"], "after");
    let body = body.output("go_on", BOOL).output("after", F32);
    let attribute = message().bytes(1, "body").bytes(6, body.0.0).integer(20, 5);
    let graph = Graph::new().input("rounds", I64).input("go_at_all", BOOL).input("x", F32);
    let graph = graph.node_with("Loop", &["rounds", "go_at_all", "x"], "y", Some(attribute));
    graph.output("y", F32).model(13)
}

/// `y = x + w`, where the two floats of `w` are kept in `file`.
pub fn with_external_data(file: &str) -> Vec<u8> {
    let location = message().bytes(1, "location").bytes(2, file);
    let weights =
        message().integer(1, 2).integer(2, F32).bytes(8, "w").bytes(13, location.0).integer(14, 1);
    let graph = Graph(Graph::new().0.bytes(5, weights.0));
    graph.input("x", F32).node("Add", &["x", "w"], "y").output("y", F32).model(13)
}
