//! The token file, as the command line meets it.

use super::{TOKENS, run_as};
use crate::harness::{Scratch, utf_16};

#[test]
fn each_role_can_do_its_own_work_and_no_more() {
    let scratch = Scratch::with(&[("tokens", TOKENS), ("a.xml", "<a/>")]);
    let server = scratch.serve(&["--token-file", "tokens"]);
    let run = |token, arguments: &[&str]| run_as(&scratch, &server, token, arguments);
    run("", &["list"]).exits(1).says("needs a token");
    run("other", &["list"]).exits(1).says("is not known");
    let refused = run("r-secret", &["load", "a.xml"]).exits(1);
    refused.says("needs the role write, and the token has read");
    run("w-secret\r\n", &["load", "a.xml"]).exits(0);
    run("r-secret", &["delete", "a.xml"]).exits(1);
    let removal = ["collections", "delete", "default"];
    run("w-secret", &removal).exits(1).says("the role admin");
    let listed = run("other", &["list", "--token", "r-secret"]).exits(0);
    assert_eq!(listed.stdout, "a.xml\n");
    run("a-secret", &removal).exits(0);
}

#[tokio::test]
async fn the_file_is_read_again_however_it_is_saved_and_a_bad_one_changes_nothing() {
    let scratch = Scratch::with(&[("tokens", "\u{feff}read first-secret\r\n")]);
    let server = scratch.serve(&["--token-file", "tokens"]);
    let status = |token| run_as(&scratch, &server, token, &["status"]);
    status("first-secret").exits(0);

    scratch.write("tokens", utf_16("\u{feff}read second-secret\r\n"));
    server.wait_for_log("new tokens are in use").await;
    status("first-secret").exits(1);
    status("second-secret").exits(0);

    scratch.write("tokens", "read third-secret\nfourth-secret\n");
    server
        .wait_for_log("line 2: expected a role and a token")
        .await;
    status("third-secret").exits(1);
    status("second-secret").exits(0);
    assert!(!server.log().contains("-secret"), "{}", server.log());
}

#[test]
fn a_server_that_would_be_unsafe_does_not_start() {
    let scratch = Scratch::with(&[("empty", ""), ("clients", "admin a-secret")]);
    for (command, status, message) in [
        ("serve --listen 0.0.0.0:0", 2, "--allow-anonymous"),
        (
            "node --listen 0.0.0.0:0 --join a.test:1",
            2,
            "beyond loopback",
        ),
        (
            "serve --listen 0 --token-file missing",
            1,
            "missing: No such",
        ),
        ("serve --listen 0 --token-file empty", 1, "it has no token"),
        (
            "node --listen 0 --join a.test:1 --token-file clients",
            1,
            "`member TOKEN`",
        ),
        (
            "node --listen 0 --join https://a.test:1",
            2,
            "needs --tls-cert",
        ),
        (
            "serve --listen 0 --tls-cert empty --tls-key empty",
            1,
            "PEM",
        ),
    ] {
        let arguments: Vec<_> = command.split(' ').collect();
        scratch.run(&arguments).exits(status).says(message);
        assert!(!scratch.path("db").exists(), "{command}");
    }
}
