//! A scratch folder to run the binary in, and a server that is stopped when its test ends.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};

use tamarack_proto::v1::tamarack_service_client::TamarackServiceClient;
use tamarack_proto::v1::{GetRequest, PutRequest, QueryRequest};
use tempfile::TempDir;
use tonic::Status;
use tonic::transport::Channel;

/// `TAMARACK_BINARY` names another build to test, by its absolute path.
pub fn binary() -> PathBuf {
    std::env::var_os("TAMARACK_BINARY").map_or(env!("CARGO_BIN_EXE_tamarack").into(), Into::into)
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
            .env_remove("TAMARACK_SERVER");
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
        let mut child = self
            .command(&["serve", "--listen", "0"])
            .args(flags)
            .spawn()
            .unwrap();
        let mut line = String::new();
        BufReader::new(child.stderr.as_mut().unwrap())
            .read_line(&mut line)
            .unwrap();
        let url = line.trim().trim_start_matches("Listening on ").to_owned();
        let server = Server { child, url };
        assert!(
            server.url.starts_with("http://127.0.0.1:"),
            "the server said: {line}"
        );
        server
    }
}

pub struct Run {
    status: ExitStatus,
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
}

impl Server {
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
