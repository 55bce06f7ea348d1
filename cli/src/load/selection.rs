//! Which files of a folder or an archive are taken, judged by name.

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};

use crate::failure::{Failure, Outcome};

const XML_ENDINGS: &[&str] = &[
    "atom", "dbk", "dita", "ditamap", "docbook", "fb2", "fodp", "fods", "fodt", "gml", "gpx",
    "graphml", "kml", "marcxml", "mathml", "mei", "mets", "mml", "mods", "musicxml", "ncx", "nxml",
    "opf", "opml", "osm", "owl", "pom", "rdf", "resx", "rng", "rss", "sbml", "sch", "smil", "svg",
    "svgz", "tbx", "tcx", "tei", "tmx", "ttml", "wsdl", "xaml", "xbrl", "xht", "xhtml", "xlf",
    "xliff", "xmi", "xml", "xmp", "xpl", "xsd", "xsl", "xslt", "xspf",
];

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Document,
    Zip,
    Tar,
}

impl Format {
    pub fn of(name: &str) -> Format {
        match ending(without_compression(name))
            .to_ascii_lowercase()
            .as_str()
        {
            "zip" => Format::Zip,
            "tar" | "tgz" | "tzst" => Format::Tar,
            _ => Format::Document,
        }
    }
}

#[derive(Clone)]
pub struct Selection {
    /// Without them, XML files are taken.
    globs: Option<GlobSet>,
}

impl Selection {
    pub const XML_FILES: Selection = Selection { globs: None };

    /// A pattern with a slash is matched against the path below the folder, any other against the
    /// file's name.
    pub fn new(patterns: &[String]) -> Outcome<Selection> {
        if patterns.is_empty() {
            return Ok(Selection::XML_FILES);
        }
        let misuse = |error: globset::Error| Failure::Usage(format!("--include: {error}"));
        let mut globs = GlobSetBuilder::new();
        for pattern in patterns {
            let anywhere = if pattern.contains('/') { "" } else { "**/" };
            let pattern = format!("{anywhere}{}", pattern.trim_start_matches("./"));
            globs.add(
                GlobBuilder::new(&pattern)
                    .literal_separator(true)
                    .build()
                    .map_err(misuse)?,
            );
        }
        Ok(Selection {
            globs: Some(globs.build().map_err(misuse)?),
        })
    }

    /// `path` is the one below the folder or in the archive.
    pub fn takes(&self, path: &str) -> bool {
        // macOS leaves these beside each file, under the file's own ending.
        if path
            .split('/')
            .any(|part| part == "__MACOSX" || part.starts_with("._"))
        {
            return false;
        }
        let unpacked = without_compression(path);
        match &self.globs {
            Some(globs) => globs.is_match(path) || globs.is_match(unpacked),
            None => XML_ENDINGS
                .iter()
                .any(|xml| xml.eq_ignore_ascii_case(ending(unpacked))),
        }
    }
}

fn ending(name: &str) -> &str {
    name.rsplit_once('.').map_or("", |(_, ending)| ending)
}

fn without_compression(name: &str) -> &str {
    let is_compression = |ending: &str| {
        ["gz", "zst"]
            .iter()
            .any(|known| known.eq_ignore_ascii_case(ending))
    };
    name.rsplit_once('.')
        .filter(|(_, ending)| is_compression(ending))
        .map_or(name, |(stem, _)| stem)
}
