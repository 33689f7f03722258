//! Writes a small convolutional model, with the kinds of layer that the OCR models have.

use super::wire::Message;

const FLOAT: i64 = 1;
const INT: i64 = 2;
const INTS: i64 = 7;

/// A model from `image`, of shape n, 3, height, width, to `map`, of shape n, 1, height / 2,
/// width / 2. `weights` gives the values for a kernel of some size that sums some number of inputs.
pub(crate) fn convolutional(mut weights: impl FnMut(usize, usize) -> Vec<f32>) -> Vec<u8> {
    let halving = [ints("strides", &[2, 2]), ints("pads", &[1; 4])];
    let depthwise = [ints("pads", &[2; 4]), attribute("group", INT).integer(3, 32)];
    let pooling = [ints("strides", &[2, 2]), ints("kernel_shape", &[2, 2])];
    // Each has an operator, its attributes, and any kernel's shape with the inputs that it sums.
    type Layer<'a> = (&'a str, &'a [Message], Option<([i64; 4], usize)>);
    let layers: [Layer<'_>; 9] = [
        ("Conv", &halving, Some(([32, 3, 3, 3], 27))),
        ("Relu", &[], None),
        ("Conv", &depthwise, Some(([32, 1, 5, 5], 25))),
        ("HardSwish", &[], None),
        ("MaxPool", &pooling, None),
        ("Conv", &[], Some(([64, 32, 1, 1], 32))),
        ("Relu", &[], None),
        ("ConvTranspose", &pooling, Some(([64, 1, 2, 2], 64))),
        ("Sigmoid", &[], None),
    ];

    let (mut graph, mut input) = (Message::default().bytes(2, "sample"), "image".to_owned());
    for (index, &(operator, attributes, kernel)) in layers.iter().enumerate() {
        let mut node = Message::default().bytes(4, operator).bytes(1, &input);
        if let Some((shape, summed)) = kernel {
            let name = format!("kernel{index}");
            let values = weights(shape.iter().product::<i64>() as usize, summed);
            let data: Vec<_> = values.into_iter().flat_map(f32::to_le_bytes).collect();
            let tensor = shape.iter().fold(Message::default(), |it, &size| it.integer(1, size));
            graph = graph.bytes(5, tensor.integer(2, FLOAT).bytes(8, &name).bytes(9, data));
            node = node.bytes(1, name);
        }
        input = if index + 1 == layers.len() { "map".to_owned() } else { format!("x{index}") };
        let node = attributes.iter().fold(node, |node, attribute| node.bytes(5, attribute));
        graph = graph.bytes(1, node.bytes(2, &input));
    }
    let graph = graph.bytes(11, planes("image", 3)).bytes(12, planes("map", 1));
    Message::default().integer(1, 8).bytes(7, graph).bytes(8, Message::default().integer(2, 14)).0
}

fn attribute(name: &str, kind: i64) -> Message {
    Message::default().bytes(1, name).integer(20, kind)
}

fn ints(name: &str, values: &[i64]) -> Message {
    values.iter().fold(attribute(name, INTS), |attribute, &value| attribute.integer(8, value))
}

/// Declares a tensor of floats whose only fixed size is its number of channels.
fn planes(name: &str, channels: i64) -> Message {
    let free = Message::default;
    let sizes = [free(), free().integer(1, channels), free(), free()];
    let shape = sizes.iter().fold(Message::default(), |shape, size| shape.bytes(1, size));
    let tensor = Message::default().integer(1, FLOAT).bytes(2, shape);
    Message::default().bytes(1, name).bytes(2, Message::default().bytes(1, tensor))
}
