//! Checks an ONNX model: a batch on the device must give what each image gives alone on the CPU.

use super::Failure;
use super::numbers::{Noise, compare, rate};
use crate::{Graph, Interrupt, Tensor};

const IMAGES: u32 = 4;

/// Returns the images per second.
pub async fn check(tested: &Graph, reference: &Graph) -> Result<f64, Failure> {
    let mut noise = Noise(1);
    // cuDNN plans again for the second shape.
    let batches = [[64, 320], [224, 224]].map(|[h, w]| noise.tensor(&[IMAGES, 3, h, w]));
    for batch in &batches {
        let mut expected = Vec::new();
        for image in batch.data.chunks(batch.data.len() / IMAGES as usize) {
            let shape = [&[1], &batch.shape[1..]].concat();
            let image = Tensor { shape, data: batch.data.slice_ref(image), ..*batch };
            expected.extend(run(reference, &image).await?);
        }
        compare("map", &run(tested, batch).await?, &expected)?;
    }
    Ok(f64::from(IMAGES) * rate(async || run(tested, &batches[1]).await.map(drop)).await?)
}

async fn run(graph: &Graph, images: &Tensor) -> Result<Vec<u8>, Failure> {
    let inputs = vec![("image".to_owned(), images.clone())];
    let outputs = graph.compute(inputs, None, &Interrupt::default()).await?;
    Ok(outputs.first().map(|(_, map)| map.data.to_vec()).unwrap_or_default())
}
