//! `./x simulate [FIRST_SEED [COUNT]]`

use std::process::ExitCode;

use rayorch_tests::simulator::{Tally, check_seed};

fn main() -> Result<ExitCode, std::num::ParseIntError> {
    let number =
        |position, default| std::env::args().nth(position).map_or(Ok(default), |text| text.parse());
    let (first, count): (u64, u64) = (number(1, 0)?, number(2, 100_000)?);
    let (mut total, mut failed) = (Tally::default(), 0);
    for seed in first..first + count {
        match check_seed(seed) {
            Ok(tally) => total += tally,
            Err(error) => {
                failed += 1;
                if failed <= 3 {
                    println!("{error}");
                }
            }
        }
    }
    println!("{total:?}\n{} passed, {failed} failed", count - failed);
    Ok(if failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
