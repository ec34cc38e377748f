//! This daemon beside rspamd, Postfix's own checks and an idle milter. `cargo bench --bench peers` runs it,
//! and fails if a verdict is wrong or a limit is missed. docs/performance.md explains the figures.

#[path = "../../tests/lab/mod.rs"]
mod lab;
#[path = "../../tests/support/mod.rs"]
mod support;

mod contenders;
mod cost;
mod distance;
mod load;
mod scorecard;
mod waiting;
mod workload;

use std::{
    env,
    os::unix::process::CommandExt,
    process::{Command, ExitCode},
};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use scorecard::Scorecard;

fn main() -> ExitCode {
    if let Ok(port) = env::var(contenders::IDLE_PORT) {
        contenders::run_idle_milter(&port);
    }
    if !lab::is_inside() {
        let script = |name: &str| Command::new(format!("{}/tests/lab/{name}", env!("CARGO_MANIFEST_DIR")));
        assert!(script("install").status().unwrap().success(), "cannot install the peers");
        panic!("{}", script("enter").arg(env::current_exe().unwrap()).args(env::args().skip(1)).exec());
    }
    let (_, files) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, files, files).unwrap();

    type Part = fn(&workload::Lists, &mut Scorecard);
    let parts: [(&str, Part); 6] = [
        ("cpu", cost::cpu),
        ("links", cost::links),
        ("wait", waiting::inside_postfix),
        ("sharing", cost::sharing),
        ("memory", cost::memory),
        ("growth", cost::growth),
    ];
    let chosen: Vec<_> = env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    assert!(
        chosen.iter().all(|name| parts.iter().any(|part| part.0 == name)),
        "the parts are {:?}",
        parts.map(|part| part.0)
    );
    let (lists, mut scorecard) = (workload::Lists::start(), Scorecard::default());
    for (name, part) in
        parts.into_iter().filter(|(name, _)| chosen.is_empty() || chosen.iter().any(|chosen| chosen == name))
    {
        println!("\n{name}");
        part(&lists, &mut scorecard);
    }
    u8::from(scorecard.missed).into()
}
