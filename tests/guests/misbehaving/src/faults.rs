//! Orders that crash, hang or use too much.

use std::hint::black_box;
use std::time::{Duration, Instant};

use rayorch_sdk::{Blob, Result, bail, log};

const MIB: usize = 1 << 20;

pub fn commit(verb: &str, argument: &str) -> Result<String> {
    let count = || argument.parse::<usize>();
    match verb {
        "panic" => panic!("{argument}"),
        "panic-at-length" => panic!("start {}", "and on ".repeat(count()?)),
        "abort" => {
            eprintln!("{argument}");
            std::process::abort()
        }
        "exit" => std::process::exit(1),
        "spin" => loop {
            black_box(());
        },
        "sleep" => {
            let start = Instant::now();
            std::thread::sleep(Duration::from_millis(argument.parse()?));
            return Ok(start.elapsed().as_micros().to_string());
        }
        "recurse" => _ = black_box(recurse(0)),
        "recurse-with-buffers" => _ = black_box(recurse_with_buffers(&[0; 1024])),
        "allocate-mib" => (0..count()?).for_each(|_| std::mem::forget(black_box(vec![1u8; MIB]))),
        "write-mib" => {
            let bytes = vec![1; MIB];
            (0..count()?).for_each(|_| _ = Blob::write(&bytes));
        }
        "write-blob" => return Ok(Blob::write(argument.as_bytes()).id().to_string()),
        "read-blob" => return Ok(String::from_utf8(Blob::from_id(argument.parse()?).read_all())?),
        "log" => (0..count()?).for_each(|line| log::warn!("logged line {line}")),
        "print" => (0..count()?).for_each(|line| println!("printed line {line}")),
        "print-unbroken" => (0..count()?).for_each(|_| eprint!("no end in sight ")),
        "leak" => {
            let secret = std::env::var(argument)?;
            println!("stdout has {secret}");
            eprintln!("stderr has {secret}");
            log::warn!("the log has {secret}");
            panic!("the panic has {secret}");
        }
        _ => bail!("unknown order `{verb}`"),
    }
    Ok(String::new())
}

/// Keeps nothing in linear memory, so it uses up the machine's stack.
#[expect(unconditional_recursion)]
fn recurse(depth: u64) -> u64 {
    recurse(depth + 1).rotate_left(7) ^ recurse(depth + 2) ^ depth
}

/// Uses up the stack that the compiler keeps in linear memory.
#[expect(unconditional_recursion)]
fn recurse_with_buffers(outer: &[u8; 1024]) -> u8 {
    let inner = black_box(*outer);
    recurse_with_buffers(&inner) ^ black_box(inner)[0]
}

pub fn nested(depth: usize) -> Vec<u8> {
    [vec![0x81; depth], vec![0]].concat()
}

pub fn unhex(hex: &str) -> Result<Vec<u8>> {
    (0..hex.len()).step_by(2).map(|at| Ok(u8::from_str_radix(&hex[at..at + 2], 16)?)).collect()
}
