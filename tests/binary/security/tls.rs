//! Certificates, made for the test by an authority of its own.

use std::net::TcpStream;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use crate::harness::{Scratch, eventually};

/// Writes the files `cert` and `key` for 127.0.0.1, and their authority's certificate.
fn issue(scratch: &Scratch, authority: &str) {
    let mut parameters = CertificateParams::default();
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    (parameters.distinguished_name).push(DnType::CommonName, authority);
    let issuer = CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let parameters = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    scratch.write(authority, issuer.pem());
    scratch.write("cert", parameters.signed_by(&key, &issuer).unwrap().pem());
    scratch.write("key", key.serialize_pem());
}

#[tokio::test]
async fn clients_check_the_certificate_which_can_be_replaced() {
    let scratch = Scratch::with(&[("a.xml", "<a>b</a>")]);
    issue(&scratch, "first");
    let server = scratch.serve(&["--tls-cert", "cert", "--tls-key", "key"]);
    let _silent = TcpStream::connect(server.url.strip_prefix("https://").unwrap()).unwrap();
    let run = |url: &str, authority, arguments: &[&str]| {
        scratch.run(&[arguments, &["--server", url, "--tls-ca", authority]].concat())
    };
    run(&server.url, "first", &["load", "a.xml"]).exits(0);
    let plain = server.url.replace("https:", "http:");
    run(&plain, "first", &["list"]).exits(1).says("https://");
    assert_eq!(server.http("GET /healthz", &[]).0, 400);

    issue(&scratch, "second");
    let answer = eventually("the new certificate", async || {
        let run = run(&server.url, "second", &["query", "string(/a)"]);
        run.status.success().then_some(run.stdout).ok_or(run.stderr)
    });
    assert_eq!(answer.await, "b\n");
    run(&server.url, "first", &["list"])
        .exits(1)
        .says("--tls-ca");
}

#[test]
fn a_mismatch_is_named() {
    let scratch = Scratch::new();
    issue(&scratch, "authority");
    let flags = ["serve", "--tls-cert", "authority", "--tls-key", "key"];
    scratch
        .run(&flags)
        .exits(1)
        .says("not the key of authority");
    let server = scratch.serve(&[]);
    let url = server.url.replace("http:", "https:");
    let refused = scratch.run(&["list", "--server", &url]);
    refused.exits(1).says("cannot reach");
}
