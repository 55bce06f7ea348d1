//! One process of a test cluster, with its folder, its log and its switches.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::LazyLock;

use rustix::process::{Pid, Signal, kill_process};
use tamarack_durable::files;
use tamarack_proto::cluster::{Identity, member_name};
use tamarack_proto::v1::tamarack_service_client::TamarackServiceClient;
use tonic::transport::Channel;

use super::links::{Proxy, source_of};
use super::rig::eventually;
use crate::harness::{Client, http};

pub static SHIM: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let draft = tempfile::NamedTempFile::new_in(folder).unwrap();
    let source = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../tests/binary/cluster/shim.c"
    );
    let mut compiler = Command::new("cc");
    compiler
        .args(["-shared", "-fPIC", "-O1", source, "-ldl", "-o"])
        .arg(draft.path());
    assert!(compiler.status().unwrap().success());
    // Renamed into place, as another run of the tests may be using the old one.
    draft.persist(folder.join("shim.so")).unwrap();
    folder.join("shim.so")
});

pub struct Member {
    pub index: usize,
    pub is_coordinator: bool,
    /// Holds `db`, `log` and the shim's switches.
    pub folder: PathBuf,
    pub proxy: Proxy,
    /// What it advertises, which is the proxy's unless a test says otherwise.
    pub url: String,
    pub program: PathBuf,
    pub flags: Vec<String>,
    pub process: Option<Child>,
}

impl Member {
    /// Returns once it listens, or has ended.
    pub async fn start(&mut self, coordinators: &str) {
        assert!(self.process.is_none());
        fs::create_dir_all(&self.folder).unwrap();
        let log = File::options()
            .create(true)
            .append(true)
            .open(self.folder.join("log"));
        let logged = self.log().len();
        let role = match self.is_coordinator {
            true => ["coordinator", "--peers", coordinators],
            false => ["node", "--join", coordinators],
        };
        let mut command = Command::new(&self.program);
        command
            .args(role)
            .args(&self.flags)
            .current_dir(&self.folder);
        command.args(["--db", "db", "--listen", "0", "--advertise", &self.url]);
        command
            .env("LD_PRELOAD", &*SHIM)
            .env("SHIM_FOLDER", &self.folder);
        command.env(
            "TAMARACK_LOG",
            "tamarack=info,tamarack_coordinator::commit=debug",
        );
        command.env("SHIM_SOURCE", source_of(self.index).to_string());
        self.process = Some(command.stderr(log.unwrap()).spawn().unwrap());
        let address = eventually("a member to listen", async || {
            let log = self.log();
            let said = log[logged..].split_once("Listening on http://");
            match said.and_then(|(_, rest)| rest.split_once('\n')) {
                Some((address, _)) => Ok(Some(address.parse().unwrap())),
                None => self.exit_code().map(|_| None).ok_or(log),
            }
        });
        let address = address.await;
        self.proxy.target.send_replace(address);
    }

    pub fn log(&self) -> String {
        let bytes = fs::read(self.folder.join("log")).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// -1 if a signal has ended it.
    pub fn exit_code(&mut self) -> Option<i32> {
        let status = self.process.as_mut()?.try_wait().unwrap()?;
        Some(status.code().unwrap_or(-1))
    }

    pub fn signal(&self, signal: Signal) {
        if let Some(process) = &self.process {
            kill_process(Pid::from_child(process), signal).unwrap();
        }
    }

    /// As an operator would, with SIGTERM.
    pub async fn stop(&mut self) {
        self.signal(Signal::TERM);
        let code = eventually("a member to stop", async || {
            self.exit_code().ok_or("it runs")
        });
        assert_eq!(code.await, 0);
        self.kill();
    }

    pub fn kill(&mut self) {
        self.proxy.target.send_replace(None);
        if let Some(mut process) = self.process.take() {
            process.kill().ok();
            process.wait().ok();
        }
    }

    pub fn wipe(&mut self) {
        self.kill();
        fs::remove_dir_all(self.folder.join("db")).unwrap();
    }

    /// The id in the member's folder. For a moment after a wipe, `status` still shows the previous
    /// id.
    pub fn id(&self) -> Option<String> {
        let identity = files::read::<Identity>(&self.folder.join("db/identity"));
        Some(member_name(identity.ok()??.member))
    }

    /// The switches are listed in `shim.c`.
    pub fn switch_on(&self, name: &str, text: &str) {
        fs::create_dir_all(&self.folder).unwrap();
        fs::write(self.folder.join(name), text).unwrap();
    }

    pub fn clear_disk_faults(&self) {
        for name in ["full", "hold", "pause", "held"] {
            fs::remove_file(self.folder.join(name)).ok();
        }
    }

    pub fn is_held(&self) -> bool {
        self.folder.join("held").exists()
    }

    /// In clock ticks, of which there are 100 to the second.
    pub fn processor_time(&self) -> u64 {
        let id = self.process.as_ref().unwrap().id();
        let status = fs::read_to_string(format!("/proc/{id}/stat")).unwrap();
        let fields = status.rsplit_once(") ").unwrap().1.split(' ');
        fields
            .skip(11)
            .take(2)
            .map(|ticks| ticks.parse::<u64>().unwrap())
            .sum()
    }

    pub fn is_ready(&self) -> bool {
        let request = || http(&self.proxy.url, "GET /readyz", &[]);
        tokio::task::block_in_place(request).0 == 200
    }

    pub fn channel(&self) -> Channel {
        Channel::from_shared(self.proxy.url.clone())
            .unwrap()
            .connect_lazy()
    }

    pub fn client(&self) -> Client {
        Client(TamarackServiceClient::new(self.channel()))
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        let ending = self.exit_code();
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<&str> = log.lines().collect();
            let last = lines[lines.len().saturating_sub(40)..].join("\n");
            eprintln!(
                "--- member {} at {}, exit {ending:?}\n{last}",
                self.index, self.url
            );
        }
    }
}
