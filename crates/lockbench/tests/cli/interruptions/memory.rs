//! Under a limit on memory, lockbench does its work or refuses before the program starts.

use super::SWAP;
use crate::support::Desk;

#[test]
fn a_limit_on_memory_is_kept_to_or_refused() {
    for command in ["record", SWAP] {
        let desk = Desk::with_program("jobs");
        for (flag, sizes) in [('v', [80, 140, 180, 400]), ('d', [15, 30, 45, 200])] {
            let statuses = sizes.map(|size| {
                let name = format!("{flag}{size}");
                let run = format!("{command} --out {name} -- sh -c ': > {name}.ran; ./jobs'");
                let ran = desk.after_shell(&format!("ulimit -{flag} {size}000"), &run);
                let status = ran.status;
                match desk.path(&format!("{name}.ran")).exists() {
                    true => ran.with_status(0),
                    false => ran.with_status(2).says(&format!("ulimit -{flag}")),
                };
                status
            });
            assert_eq!([statuses[0], statuses[3]], [Some(2), Some(0)], "{command} -{flag}");
        }
    }
}
