//! Microsoft's builds of ONNX Runtime report usage over the network. The API's switch exists only
//! once the runtime has started, so the variable that it reads at start-up has to be set too.
//! Changing the environment is sound only while there is one thread, hence before `main`.

// SAFETY: the loader calls each pointer in this section once, as a C function, before `main`.
#[used]
#[cfg_attr(target_os = "macos", unsafe(link_section = "__DATA,__mod_init_func"))]
#[cfg_attr(not(target_os = "macos"), unsafe(link_section = ".init_array"))]
static BEFORE_MAIN: extern "C" fn() = switch_off;

extern "C" fn switch_off() {
    // SAFETY: no other thread exists yet, so nothing else reads the environment.
    unsafe { std::env::set_var("ORT_DISABLE_TELEMETRY", "1") };
}

#[cfg(test)]
mod tests {
    #[test]
    fn telemetry_is_off_from_the_start() {
        assert_eq!(std::env::var("ORT_DISABLE_TELEMETRY").as_deref(), Ok("1"));
    }
}
