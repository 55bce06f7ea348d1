//! Which stored documents the argument of `fn:doc` may name.
//!
//! A document's URI is any text, while a link is a URI reference, with dot segments, escapes and
//! perhaps a fragment. So the text is tried as it is, and then as a link.

use percent_encoding::percent_decode_str;
use tamarack_xquery::uri::normalize_path;

/// Each decoding costs a lookup. Only a link with more escaped segments than this reaches the
/// limit.
const MOST_DECODINGS: usize = 16;

/// A collection and a URI in it, in the order in which they are to be tried.
pub fn targets(link: &str, own_collection: &str) -> Vec<(String, String)> {
    let mut uris = vec![link.to_owned()];
    for path in [link].into_iter().chain(without_fragment(link)) {
        uris.push(path.to_owned());
        uris.extend(decodings(&normalize_path(path)));
    }
    let mut targets = Vec::new();
    for uri in &uris {
        let elsewhere = uri.split_once('/').filter(|(name, _)| !name.is_empty());
        for (name, uri) in [(own_collection, uri.as_str())]
            .into_iter()
            .chain(elsewhere)
        {
            let target = (name.to_owned(), uri.to_owned());
            if !targets.contains(&target) {
                targets.push(target);
            }
        }
    }
    targets
}

/// A number after `#` names a record of a split file, which is a document and no part of one.
fn without_fragment(link: &str) -> Option<&str> {
    let (path, fragment) = link.rsplit_once('#')?;
    let is_record = !fragment.is_empty() && fragment.bytes().all(|byte| byte.is_ascii_digit());
    (!is_record).then_some(path)
}

/// The path itself, and then with more and more of its last segments decoded. A resolved link
/// begins with the folders of a stored URI, in which a `%` is no escape.
fn decodings(path: &str) -> Vec<String> {
    let mut segments: Vec<_> = path.split('/').map(str::to_owned).collect();
    let mut paths = vec![path.to_owned()];
    for (index, segment) in path.rsplit('/').enumerate() {
        // A load leaves bytes that are not UTF-8 as escapes.
        let decoded = percent_decode_str(segment).decode_utf8();
        if let Some(decoded) = decoded.ok().filter(|decoded| decoded != segment) {
            let place = segments.len() - 1 - index;
            segments[place] = decoded.into_owned();
            if paths.len() < MOST_DECODINGS {
                paths.push(segments.join("/"));
            }
        }
    }
    paths.push(segments.join("/"));
    paths
}
