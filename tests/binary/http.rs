//! The API as JSON over HTTP, and the console's files.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use serde_json::{Value, json};

use crate::harness::{Scratch, Server};

fn send(server: &Server, method: &str, headers: &str, body: &str, length: usize) -> TcpStream {
    let mut socket = TcpStream::connect(server.url.split_once("://").unwrap().1).unwrap();
    // In HTTP/1.0 a response is not cut into chunks.
    let head = format!("POST /api/v1/{method} HTTP/1.0\r\n{headers}Content-Length: {length}");
    socket
        .write_all(format!("{head}\r\n\r\n{body}").as_bytes())
        .unwrap();
    socket
}

fn post_with(server: &Server, method: &str, headers: &str, body: &str) -> (u16, Vec<Value>) {
    let mut response = String::new();
    let mut socket = send(server, method, headers, body, body.len());
    socket.read_to_string(&mut response).unwrap();
    let lines = response.split_once("\r\n\r\n").unwrap().1.lines();
    let lines = lines.map(|line| serde_json::from_str(line).expect(line));
    (response[9..12].parse().unwrap(), lines.collect())
}

fn post(server: &Server, method: &str, body: &str) -> (u16, Vec<Value>) {
    post_with(server, method, "", body)
}

#[test]
fn methods_take_and_give_json() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let (status, loaded) = post(
        &server,
        "Load?uri=a+%23.xml&split=b",
        "<a><b>1</b><b>2</b><b></a>",
    );
    assert_eq!((status, &loaded[0]["documents_stored"]), (200, &json!(2)));
    assert_eq!(loaded[0]["problems"][0]["uri"], "a #.xml");
    let (_, lines) = post(&server, "Query", "\u{feff}{\"text\": \"sum(/b)\"}");
    assert_eq!(lines[0]["items"][0]["text"], "3");
    assert_eq!(lines.last().unwrap()["stats"]["documents_read"], 0);
    assert_eq!(
        post(&server, "ListCollections", "").1[0]["collections"][0]["name"],
        "default"
    );
    assert_eq!(
        post(&server, "Delete", r#"{"uris": ["c"]}"#).1,
        [json!({"missing": ["c"], "version": 0})]
    );
}

#[test]
fn parameters_in_the_url_are_fields_of_the_request() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let answer = |method: &str, body: &str| {
        let (status, lines) = post(&server, method, body);
        assert_eq!(status, 200, "{method}: {lines:?}");
        lines[0].clone()
    };
    answer(
        "CreateCollection?collection=m+x&shards=2",
        r#"{"shards": 2}"#,
    );
    for uri in ["a", "b", "c"] {
        answer(&format!("Load?uri={uri}"), "<kept/>");
        let put = format!("Put?collection=m%20x&uri={uri}");
        answer(&put, r#"{"xml": "PGEvPg=="}"#);
    }
    answer("Delete?collection=m+x&uris=a&uris=c", "");
    assert_eq!(
        answer("List?collection=m+x", ""),
        json!({"uris": ["b"], "documents": []})
    );
    let found = answer("Query?collection=m+x&noIndex=true&text=/a", "");
    assert_eq!(
        found["items"],
        json!([{"type": "element()", "text": "<a/>", "continues": false}])
    );
    let findings = &answer("Verify?collection=m+x", "")["findings"];
    assert_eq!(findings.as_array().unwrap().len(), 1 + 2);
    let sizes = answer("Compact?collection=m+x", "");
    assert!(sizes["disk_bytes_after"].as_u64().unwrap() > 0, "{sizes}");
    answer("DeleteCollection?collection=m+x", "");
    assert_eq!(post(&server, "List?collection=m+x", "").0, 404);
    assert_eq!(
        answer("Query?text=count(/kept)", "")["items"][0]["text"],
        "3"
    );
}

#[test]
fn other_paths_are_not_found_and_other_routes_take_no_parameters() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[]);
    for (request, expected) in [
        ("POST /api/Put", 404),
        ("POST /api/v1/Put/", 404),
        ("GET /api/v1/Nothing", 404),
        ("GET /health?a=b", 404),
        ("POST /tamarack.v1.TamarackService/Put", 404),
        ("POST /tamarack.raft.v1.RaftService/Append", 404),
        ("GET /api/v1/List", 405),
        ("POST /readyz", 405),
        ("GET /metrics?collection=a", 400),
        ("GET /readyz?verbose", 400),
        ("GET /?collection=a", 400),
        ("GET /readyz?", 200),
    ] {
        assert_eq!(server.http(request, &[]).0, expected, "{request}");
    }
}

#[test]
fn errors_name_their_cause_before_a_stream_and_within_it() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[]);
    for (method, body, expected, cause) in [
        ("Query", r#"{"txet": "1"}"#, 400, "txet"),
        ("Query", r#"{"text": "1"} x"#, 400, "trailing characters"),
        ("Query", &"[".repeat(100_000), 400, "no QueryRequest"),
        ("Query", r#"{"text": "1 +"}"#, 400, "XPST0003"),
        ("List", r#"{"collection": "none"}"#, 404, "no collection"),
        ("Load", "<a/>", 400, "?uri="),
        (
            "Load?uri=a&shards=x",
            "<a/>",
            400,
            "shards must be a number",
        ),
        ("Load?uri=a&uri=b", "<a/>", 400, "uri is given twice"),
        ("Load?uri=a&splt=b", "<a/>", 400, "no parameter \"splt\""),
        ("List?colection=a", "", 400, "no parameter \"colection\""),
        ("List?collection=a&collection=b", "", 400, "given twice"),
        ("List?collection=a", r#"{"collection": ""}"#, 400, "twice"),
        ("Delete", r#"{"uris": ["a"], "uris": ["b"]}"#, 400, "twice"),
        (
            "Explain",
            r#"{"query": {"no_index": true, "noIndex": null}}"#,
            400,
            "twice",
        ),
        ("List?collection=%FF", "", 400, "not UTF-8"),
        ("Query?no_index=true", r#"{"noIndex": false}"#, 400, "twice"),
        ("Query?no_index", "", 400, "true or false"),
        ("Query?timeout_ms=soon", "", 400, "make no QueryRequest"),
        ("Query?variables=a", "", 400, "in the body only"),
        ("Explain?collection=a", "", 400, "no parameter"),
        ("GetIndexes", r#"{"detail": 7}"#, 400, "7"),
        ("Verify?collection=none", "", 404, "no collection"),
        ("Restore", "", 404, "no method"),
        ("Append", "", 404, "no method"),
    ] {
        let (status, lines) = post(&server, method, body);
        let message = lines[0]["error"]["message"].as_str().unwrap();
        assert!(
            status == expected && message.contains(cause),
            "{method}: {status} {message}"
        );
    }
    let late = r#"{"text": "(1 to 60000) ! (1 idiv (60000 - .))"}"#;
    let (status, lines) = post(&server, "Query", late);
    let error = &lines.last().unwrap()["error"]["query"];
    assert_eq!((status, &error["code"]), (200, &json!("FOAR0001")));
    assert_eq!(error["span"]["start"], 16);
}

#[test]
fn a_file_whose_upload_is_cut_off_is_not_stored() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let mut socket = send(&server, "Load?uri=cut", "", "<a/>", 50);
    socket.shutdown(Shutdown::Write).unwrap();
    socket.read_to_end(&mut Vec::new()).ok();
    post(&server, "Load?uri=whole", "<a/>");
    assert_eq!(
        post(&server, "List", "").1,
        [json!({"uris": ["whole"], "documents": []})]
    );
}

#[test]
fn a_method_needs_its_role_and_no_other_page_may_call_it() {
    let scratch = Scratch::with(&[("tokens", "read r-secret\nwrite w-secret\n")]);
    let guarded = scratch.serve(&["--token-file", "tokens"]);
    let other = Scratch::new();
    let open = other.serve(&[]);
    for (server, method, headers, expected) in [
        (&guarded, "ListCollections", "", 401),
        (
            &guarded,
            "ListCollections",
            "Authorization: Bearer r-secret\r\n",
            200,
        ),
        (
            &guarded,
            "Load?uri=a",
            "Authorization: Bearer r-secret\r\n",
            403,
        ),
        (
            &guarded,
            "Load?uri=a",
            "Authorization: Bearer w-secret\r\n",
            200,
        ),
        (
            &guarded,
            "ApplyIndexes",
            "Authorization: Bearer w-secret\r\n",
            403,
        ),
        (
            &open,
            "ListCollections",
            "Host: localhost\r\nOrigin: http://localhost\r\n",
            200,
        ),
        (
            &open,
            "ListCollections",
            "Host: localhost\r\nOrigin: http://example.org\r\n",
            403,
        ),
        (
            &open,
            "ListCollections",
            "Host: example.org\r\nOrigin: http://example.org\r\n",
            403,
        ),
    ] {
        assert_eq!(
            post_with(server, method, headers, "").0,
            expected,
            "{method} {headers}"
        );
    }
    let (status, page) = guarded.http("GET /", &[]);
    assert!(
        status == 200 && page.contains("default-src 'none'; script-src 'self';"),
        "{page}"
    );
}
