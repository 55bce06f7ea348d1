//! A scratch folder to run the binary in, and a server that is stopped when its test ends.

use std::fmt::Debug;
use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::process::{Pid, Signal, kill_process};
use tamarack_proto::v1::tamarack_service_client::TamarackServiceClient;
use tamarack_proto::v1::{GetRequest, PutRequest, QueryRequest};
use tempfile::TempDir;
use tonic::Status;
use tonic::transport::Channel;
use walkdir::WalkDir;

/// `TAMARACK_BINARY` names another build to test, by its absolute path.
pub fn binary() -> PathBuf {
    std::env::var_os("TAMARACK_BINARY").map_or(env!("CARGO_BIN_EXE_tamarack").into(), Into::into)
}

/// Whether the binary is taken to be a release build, which can bear a real load.
pub fn is_optimized() -> bool {
    std::env::var_os("TAMARACK_BINARY").is_some()
}

/// The working folder of the commands. Their database is `db` in it, unless they name another.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Scratch {
        Scratch(TempDir::new().unwrap())
    }

    pub fn with(files: &[(&str, &str)]) -> Scratch {
        let scratch = Scratch::new();
        for (path, content) in files {
            scratch.write(path, content);
        }
        scratch
    }

    pub fn path(&self, path: &str) -> PathBuf {
        self.0.path().join(path)
    }

    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        let path = self.path(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(binary());
        command.args(arguments).current_dir(self.0.path());
        command
            .env("TAMARACK_DB", "db")
            .env_remove("TAMARACK_SERVER")
            .env_remove("TAMARACK_TOKEN");
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Run {
        Run::of(&mut self.command(arguments), b"")
    }

    /// The output of a command that must succeed.
    #[track_caller]
    pub fn output(&self, arguments: &[&str]) -> String {
        self.run(arguments).exits(0).stdout
    }

    /// The answer to a query, which must be the same with and without indexes.
    #[track_caller]
    pub fn answer(&self, query: &str) -> String {
        let answer = self.output(&["query", query]);
        assert!(
            answer == self.output(&["query", query, "--no-index"]),
            "an index changed {query}"
        );
        answer.trim_end().to_owned()
    }

    #[track_caller]
    pub fn uris(&self) -> Vec<String> {
        self.output(&["list"]).lines().map(str::to_owned).collect()
    }

    pub fn serve(&self, flags: &[&str]) -> Server {
        Server::start(self.command(&["serve", "--listen", "0"]).args(flags))
    }
}

pub struct Run {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    pub fn of(command: &mut Command, input: &[u8]) -> Run {
        let mut child = command.spawn().unwrap();
        child.stdin.take().unwrap().write_all(input).unwrap();
        let output = child.wait_with_output().unwrap();
        Run {
            status: output.status,
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Run {
        assert_eq!(
            self.status.code(),
            Some(code),
            "{}: {}",
            self.status,
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn says(self, expected: &str) -> Run {
        assert!(
            self.stderr.contains(expected),
            "{expected:?} is not in: {}",
            self.stderr
        );
        self
    }
}

pub struct Server {
    pub child: Child,
    pub url: String,
    log: Arc<Mutex<String>>,
}

impl Server {
    /// Returns once it listens.
    pub fn start(command: &mut Command) -> Server {
        let mut child = command.spawn().unwrap();
        let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
        let line = lines.next().map(Result::unwrap).unwrap_or_default();
        let (_, rest) = line.split_once("Listening on ").unwrap_or_default();
        let url = rest.split('"').next().unwrap().to_owned();
        let log = Arc::<Mutex<String>>::default();
        let shared = Arc::clone(&log);
        std::thread::spawn(move || {
            for line in lines.map_while(Result::ok) {
                shared.lock().extend([&line, "\n"]);
            }
        });
        let server = Server { child, url, log };
        assert!(server.url.starts_with("http"), "the server said: {line}");
        server
    }

    /// As an operator would, with SIGTERM.
    pub fn stop(mut self) {
        kill_process(Pid::from_child(&self.child), Signal::TERM).unwrap();
        assert_eq!(self.child.wait().unwrap().code(), Some(0));
    }

    /// The log, without its first line.
    pub fn log(&self) -> String {
        self.log.lock().clone()
    }

    pub async fn wait_for_log(&self, text: &str) {
        let look = async || self.log().contains(text).then_some(()).ok_or(self.log());
        eventually(text, look).await;
    }

    /// The value of one series of `/metrics`.
    pub fn metric(&self, series: &str) -> Option<f64> {
        let (_, text) = self.http("GET /metrics", &[]);
        let mut lines = text.lines();
        lines.find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
    }

    pub fn http(&self, request: &str, headers: &[&str]) -> (u16, String) {
        http(&self.url, request, headers)
    }

    pub async fn channel(&self) -> Channel {
        Channel::from_shared(self.url.clone())
            .unwrap()
            .connect()
            .await
            .unwrap()
    }

    pub async fn client(&self) -> Client {
        Client(TamarackServiceClient::new(self.channel().await))
    }
}

/// Sends a request in HTTP/1.1, and gives the response's status and all of its text.
pub fn http(url: &str, request: &str, headers: &[&str]) -> (u16, String) {
    let address = url.split_once("://").unwrap().1;
    let has_host = headers.iter().any(|header| header.starts_with("Host:"));
    let host = (!has_host).then(|| format!("Host: {address}"));
    let headers = headers.iter().copied().chain(host.as_deref());
    let headers: String = headers.flat_map(|header| [header, "\r\n"]).collect();
    let mut socket = TcpStream::connect(address).unwrap();
    let request = format!("{request} HTTP/1.1\r\n{headers}Connection: close\r\n\r\n");
    socket.write_all(request.as_bytes()).unwrap();
    let mut response = String::new();
    socket.read_to_string(&mut response).unwrap();
    (response[9..12].parse().unwrap(), response)
}

/// Sends SIGKILL.
impl Drop for Server {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

/// The generated client, with its streams gathered.
#[derive(Clone)]
pub struct Client(pub TamarackServiceClient<Channel>);

impl Client {
    pub async fn put(&mut self, uri: &str, xml: &str) -> Result<(), Status> {
        let request = PutRequest {
            uri: uri.into(),
            xml: xml.to_owned().into(),
            ..PutRequest::default()
        };
        self.0.put(request).await.map(drop)
    }

    pub async fn get(&mut self, uri: &str) -> Result<String, Status> {
        let request = GetRequest {
            uri: uri.into(),
            ..GetRequest::default()
        };
        let mut pieces = self.0.get(request).await?.into_inner();
        let mut xml = String::new();
        while let Some(piece) = pieces.message().await? {
            xml += &piece.xml;
        }
        Ok(xml)
    }

    pub async fn items(&mut self, request: QueryRequest) -> Result<Vec<String>, Status> {
        let mut responses = self.0.query(request).await?.into_inner();
        let mut items = Vec::new();
        while let Some(response) = responses.message().await? {
            items.extend(response.items.into_iter().map(|item| item.text));
        }
        Ok(items)
    }
}

pub fn query(text: &str) -> QueryRequest {
    QueryRequest {
        text: text.to_owned(),
        ..QueryRequest::default()
    }
}

/// Below a folder, in the order of their paths.
pub fn files_in(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let entries = WalkDir::new(folder).sort_by_file_name().into_iter();
    let files = entries
        .flatten()
        .filter(|entry| entry.file_type().is_file());
    files.map(|entry| entry.into_path()).collect()
}

/// Puts a copy of a file or folder in the place of whatever is there.
pub fn copy_over(from: &Path, to: &Path) {
    remove(to);
    let status = Command::new("cp").arg("-a").args([from, to]).status();
    assert!(status.unwrap().success());
}

/// A file or a folder, if there is one.
pub fn remove(path: &Path) {
    fs::remove_dir_all(path)
        .or_else(|_| fs::remove_file(path))
        .ok();
}

/// In place, as a disk would. Doing it again undoes it.
pub fn flip_byte(path: &Path, offset: u64) {
    let file = fs::File::options().read(true).write(true).open(path);
    let (file, mut byte) = (file.unwrap(), [0]);
    file.read_exact_at(&mut byte, offset).unwrap();
    file.write_all_at(&[byte[0] ^ 0x24], offset).unwrap();
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

pub fn utf_16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

pub fn numbered(count: usize, piece: impl Fn(usize) -> String) -> String {
    (0..count).map(piece).collect()
}

/// Only a test that is going to fail waits this long.
pub const TIMEOUT: Duration = Duration::from_secs(90);

/// Tries until it succeeds. The error is shown if it never does.
pub async fn eventually<T, E: Debug>(
    awaited: &str,
    mut attempt: impl AsyncFnMut() -> Result<T, E>,
) -> T {
    let start = Instant::now();
    loop {
        match attempt().await {
            Ok(value) => return value,
            Err(last) => assert!(
                start.elapsed() < TIMEOUT,
                "waited in vain for {awaited}: {last:?}"
            ),
        }
        let pause =
            (start.elapsed() / 8).clamp(Duration::from_millis(10), Duration::from_millis(400));
        tokio::time::sleep(pause).await;
    }
}
