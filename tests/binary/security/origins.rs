//! What a browser sends on behalf of a page, to a server on loopback that has no tokens.

use crate::harness::Scratch;

#[test]
fn only_the_servers_own_pages_can_use_it() {
    let scratch = Scratch::new();
    let server = scratch.serve(&["--allow-host", "db.test"]);
    let own = format!("Origin: {}", server.url);
    for (headers, is_refused) in [
        (&[][..], false),
        (&[&*own], false),
        (&["Host: localhost:7", "Origin: http://localhost:7"], false),
        (&["Host: [::1]:7"], false),
        (&["Host: db.test", "Origin: http://db.test"], false),
        (&["Origin: http://page.test"], true),
        (&["Origin: null"], true),
        (&["Host: localhost:7", "Origin: http://localhost:8"], true),
        (&["Host: page.test", "Origin: http://page.test"], true),
        (&["Host: localhost.page.test"], true),
    ] {
        let headers = [headers, &["Content-Type: application/grpc"]].concat();
        for request in ["POST /tamarack.v1.TamarackService/Put", "GET /metrics"] {
            let (status, response) = server.http(request, &headers);
            assert_eq!(status == 403, is_refused, "{headers:?}: {response}");
            assert!(!response.to_lowercase().contains("access-control-allow"));
        }
    }
}
