//! Tells whose fault a failure is from ONNX Runtime's message, as its error codes do not say.

/// Matches the messages of the runtime's arena, CUDA, cuBLAS and cuDNN.
pub(super) fn is_out_of_memory(message: &str) -> bool {
    const SIGNS: [&str; 6] = [
        "is smaller than requested bytes",
        "Failed to allocate memory",
        "out of memory",
        "_ALLOC_FAILED",
        "_ALLOCATION_FAILED",
        "bad_alloc",
    ];
    SIGNS.iter().any(|sign| message.contains(sign))
}

/// Whether the GPU, its driver or NVIDIA's libraries are at fault. Other inputs would then fail
/// too, so the run must stop. Rule out [`is_out_of_memory`] first.
pub(super) fn is_device_fault(message: &str) -> bool {
    const SIGNS: [&str; 14] = [
        // cuDNN and cuFFT are loaded only when an operator first needs them.
        "cuDNN is unavailable",
        "cuDNN is not available",
        "cuFFT is unavailable",
        "cuDNN handle is required",
        // cuBLAS and cuDNN name these statuses alike.
        "_STATUS_NOT_INITIALIZED",
        "_STATUS_ARCH_MISMATCH",
        "_STATUS_MAPPING_ERROR",
        "_STATUS_EXECUTION_FAILED",
        "_STATUS_INTERNAL_ERROR",
        "CUDNN_STATUS_NOT_SUPPORTED_ARCH_MISMATCH",
        "CUDNN_STATUS_NOT_SUPPORTED_INCOMPATIBLE_CUDA",
        "CUDNN_STATUS_NOT_SUPPORTED_RUNTIME_PREREQUISITE_MISSING",
        "CUDNN_STATUS_NOT_SUPPORTED_SUBLIBRARY_UNAVAILABLE",
        "CUDNN_STATUS_SUBLIBRARY_",
    ];
    SIGNS.iter().any(|sign| message.contains(sign))
        || is_cuda_fault(message)
        || is_cudnn_plan_fault(message)
}

/// A failed call reads `CUDA failure NUMBER:`, and a failed kernel reads `CUDA error NAME:`.
fn is_cuda_fault(message: &str) -> bool {
    // A launch that is too large for the GPU gives one of these two errors, and leaves the GPU
    // usable. Half of the batch may then succeed.
    const TOO_LARGE: [&str; 4] =
        ["1", "cudaErrorInvalidValue", "9", "cudaErrorInvalidConfiguration"];
    ["CUDA failure ", "CUDA error "].iter().any(|start| {
        let rest = message.split_once(start).map(|(_, rest)| rest);
        let code = rest.and_then(|rest| rest.split([':', ' ']).next());
        code.is_some_and(|code| !TOO_LARGE.contains(&code))
    })
}

/// cuDNN's front end validates a convolution's shapes, and then plans and runs it. Only the first
/// of those steps judges the input.
fn is_cudnn_plan_fault(message: &str) -> bool {
    message.contains("CUDNN_FE failure") && !message.contains("->validate()")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_message_is_blamed_on_its_cause() {
        let device = [
            "CUDA error cudaErrorNoKernelImageForDevice:no kernel image is available",
            "CUDA error cudaErrorUnsupportedPtxVersion:the provided PTX was compiled with",
            "CUDA failure 700: an illegal memory access was encountered ; GPU=0",
            "CUDA failure 100: no CUDA-capable device is detected ; GPU=-1",
            "CUDA failure 999: unknown error ; GPU=0",
            "CUDNN_FE failure 8: HEURISTIC_QUERY_FAILED ; expr=s_.cudnn_fe_graph->create_execution_plans({heur_mode})",
            "CUDNN_FE failure 11: CUDNN_BACKEND_API_FAILED ; expr=s_.cudnn_fe_graph->execute(",
            "CUDNN failure 1008: CUDNN_STATUS_SUBLIBRARY_LOADING_FAILED ; GPU=0",
            "CUBLAS failure 1: CUBLAS_STATUS_NOT_INITIALIZED ; GPU=0",
        ];
        let memory = [
            "CUDA error cudaErrorMemoryAllocation:out of memory",
            "CUBLAS failure 3: CUBLAS_STATUS_ALLOC_FAILED ; GPU=0",
        ];
        let input = [
            "CUDA error cudaErrorInvalidConfiguration:invalid configuration argument",
            "CUDA failure 9: invalid configuration argument ; GPU=0",
            "CUDNN failure 2000: CUDNN_STATUS_BAD_PARAM ; GPU=0",
            "CUDNN_FE failure 2: SHAPE_DEDUCTION_FAILED ; expr=s_.cudnn_fe_graph->validate();",
            "Invalid input shape: {0,3}",
        ];
        for (messages, expected) in
            [(&device[..], "device"), (&memory, "memory"), (&input, "input")]
        {
            for message in messages {
                let text = format!("Non-zero status code returned. Status Message: {message}");
                let cause = match (is_out_of_memory(&text), is_device_fault(&text)) {
                    (true, _) => "memory",
                    (false, true) => "device",
                    (false, false) => "input",
                };
                assert_eq!(cause, expected, "{message}");
            }
        }
    }
}
