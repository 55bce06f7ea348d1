//! Runs the sessions that the README and the manual show, and compares what they print.
//!
//! In what is shown, `...` stands for any text, and so does a time in seconds.

use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use crate::harness::{Scratch, binary, eventually};

const USUAL_PORT: &str = "7425";

/// A server or a cluster, which the reader stops with Ctrl-C before starting the next.
struct Background(Child);

impl Drop for Background {
    fn drop(&mut self) {
        kill_process(Pid::from_child(&self.0), Signal::TERM).ok();
        self.0.wait().ok();
    }
}

/// Each command, with what follows it. A command goes on in lines that begin with `> `.
fn sessions(page: &str) -> Vec<(String, String)> {
    let blocks = page.split("```").skip(1).step_by(2);
    let mut steps: Vec<(String, String)> = Vec::new();
    for line in blocks
        .filter_map(|it| it.strip_prefix("console\n"))
        .flat_map(str::lines)
    {
        match (line.split_at_checked(2), steps.last_mut()) {
            (Some(("$ ", command)), _) => steps.push((command.to_owned(), String::new())),
            (Some(("> ", more)), Some((command, _))) => command.extend(["\n", more]),
            (_, Some((_, shown))) => shown.extend([line, "\n"]),
            (_, None) => panic!("{line} follows no command"),
        }
    }
    steps
}

fn fits(shown: &str, printed: &str) -> bool {
    let is_time = |word: &&str| word.contains('.') && word.parse::<f64>().is_ok();
    let mut shown = shown.trim().to_owned();
    let before_seconds = shown
        .split_once(" s;")
        .and_then(|it| it.0.rsplit(' ').next());
    if let Some(time) = before_seconds.filter(is_time) {
        shown = shown.replace(&format!(" {time} s;"), "... s;");
    }
    let mut pieces = shown.split("...");
    let rest = printed
        .trim()
        .strip_prefix(pieces.next().unwrap_or_default());
    let rest = rest.and_then(|rest| {
        pieces.try_fold(rest, |rest, it| Some(&rest[rest.find(it)? + it.len()..]))
    });
    rest.is_some_and(|rest| rest.is_empty() || shown.ends_with("..."))
}

/// The first of six free ports, below the ephemeral range.
fn free_ports() -> u16 {
    let are_free =
        |first: &u16| (*first..first + 6).all(|it| TcpListener::bind(("127.0.0.1", it)).is_ok());
    std::iter::repeat_with(|| fastrand::u16(10_000..30_000))
        .find(are_free)
        .unwrap()
}

async fn follow(page: &str) {
    let (root, scratch) = (
        Path::new(env!("CARGO_MANIFEST_DIR")).join(".."),
        Scratch::new(),
    );
    let port = free_ports().to_string();
    let page = std::fs::read_to_string(root.join(page)).unwrap();
    for (target, name) in [
        (root.join("demo"), "demo"),
        (root.join("scripts"), "scripts"),
        (binary(), "tamarack"),
    ] {
        std::os::unix::fs::symlink(target, scratch.path(name)).unwrap();
    }
    let shell = |command: &str| {
        let mut shell = Command::new("sh");
        let script =
            format!("exec 2>&1; unset TAMARACK_DB TAMARACK_SERVER; PATH=$PWD:$PATH; {command}");
        shell
            .current_dir(scratch.path(""))
            .args(["-c", &script])
            .env("no_proxy", "*")
            .stdin(Stdio::null());
        shell
    };
    let (steps, mut background) = (sessions(&page.replace(USUAL_PORT, &port)), None);
    assert!(steps.len() > 2);
    for (command, shown) in steps {
        let lasting = match command.as_str() {
            // As the Makefile has it, but with the binary under test.
            "make cluster" => format!("exec scripts/cluster ./tamarack cluster {port} >started"),
            serve if serve.starts_with("tamarack serve") => {
                format!("exec {serve} --listen {port} 2>started")
            }
            _ => {
                let printed = String::from_utf8(shell(&command).output().unwrap().stdout).unwrap();
                assert!(
                    fits(&shown, &printed),
                    "{command}\nshown:\n{shown}printed:\n{printed}"
                );
                continue;
            }
        };
        drop(background.take());
        scratch.write("started", "");
        background = Some(Background(shell(&lasting).spawn().unwrap()));
        eventually(&command, async || {
            let printed = std::fs::read_to_string(scratch.path("started")).unwrap();
            fits(&shown, &printed).then_some(()).ok_or(printed)
        })
        .await;
    }
}

#[tokio::test]
async fn the_readme_is_true() {
    follow("README.md").await;
}

#[tokio::test]
async fn the_tutorial_is_true() {
    follow("docs/tutorial.md").await;
}
