//! Runs the files in `scripts/`. A case is `QUERY ==> RESULT` or `QUERY ==> error CODE`; an
//! indented line continues the one before, and `#` begins a comment line.
//!
//! A result is its items with ` | ` between them, or its serialization if the prolog has output
//! options; `\n` stands for a line feed. The context item is `fixtures/orchard.xml`, and relative
//! URIs name other fixtures. Each query runs streamed, whole, counted, and printed and parsed
//! again. An updating query gives its changes and then its output, and must refuse those other ways.

use std::fs;
use std::path::{Path, PathBuf};

use tamarack_document::reader::{Options as ReadOptions, read_tree};
use tamarack_document::{Kind, Node};
use tamarack_xquery::error::Code;
use tamarack_xquery::functions::TextResource;
use tamarack_xquery::serialize::{serialize, write_item};
use tamarack_xquery::syntax::Module;
use tamarack_xquery::value::{Item, Sequence};
use tamarack_xquery::{
    Change, CompileOptions, Evaluation, Flow, Host, ModuleResolver, ModuleSource, Options, Result,
    Updates, compile_with, parse,
};

const BASE_URI: &str = "file:///fixtures/";

fn folder(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/language")
        .join(name)
}

struct Fixtures;

impl Fixtures {
    fn read(uri: &str, if_missing: Code) -> Result<Vec<u8>> {
        let name = uri
            .strip_prefix(BASE_URI)
            .ok_or_else(|| if_missing.error(uri))?;
        fs::read(folder("fixtures").join(name)).map_err(|_| if_missing.error(uri))
    }
}

impl Host for Fixtures {
    fn document(&self, uri: &str) -> Result<Node> {
        let bytes = Self::read(uri, Code::FODC0002)?;
        read_tree(
            bytes.as_slice(),
            &ReadOptions::default(),
            Some(uri.into()),
            Some(uri.into()),
        )
        .map_err(|error| Code::FODC0002.error(error.to_string()))
    }

    fn text_resource(&self, uri: &str) -> Result<TextResource> {
        Ok(TextResource {
            bytes: Self::read(uri, Code::FOUT1170)?,
            encoding: None,
        })
    }

    fn modules(&self) -> Option<&dyn ModuleResolver> {
        Some(self)
    }
}

impl ModuleResolver for Fixtures {
    fn resolve(&self, _namespace: &str, locations: &[String]) -> Result<Vec<ModuleSource>> {
        let source = |uri: &String| {
            let text = String::from_utf8(Self::read(uri, Code::XQST0059)?).unwrap();
            Ok(ModuleSource {
                text,
                base_uri: Some(uri.clone()),
            })
        };
        locations.iter().map(source).collect()
    }
}

fn shown(items: &Sequence) -> Result<String> {
    let mut text = String::new();
    for (index, item) in items.iter().enumerate() {
        if index > 0 {
            text.push_str(" | ");
        }
        write_item(&item, &mut text)?;
    }
    Ok(text)
}

fn shown_updates(updates: Updates) -> Result<String> {
    let xml = |node: Node| shown(&Sequence::one(node));
    let within = |collection: Option<String>| collection.map_or(String::new(), |it| it + "/");
    let mut parts = Vec::new();
    for change in updates.changes {
        parts.push(match change {
            Change::Replace { old, new } => {
                let uri = old.tree().document_uri()?.unwrap();
                format!("replace {} {}", uri.trim_start_matches(BASE_URI), xml(new)?)
            }
            Change::Splice { .. } => unreachable!("the host asks for none"),
            Change::Put {
                collection,
                uri,
                document,
            } => {
                assert_eq!((document.kind(), document.pre()), (Kind::Document, 0));
                format!("put {}{uri} {}", within(collection), xml(document)?)
            }
            Change::Delete { collection, uri } => format!("delete {}{uri}", within(collection)),
            Change::Rename {
                collection,
                from,
                to,
            } => format!("rename {}{from} {to}", within(collection)),
        });
    }
    if !updates.output.is_empty() {
        parts.push(format!("output {}", shown(&updates.output)?));
    }
    Ok(parts.join("; "))
}

fn or_error_code(outcome: Result<String>) -> String {
    outcome
        .unwrap_or_else(|error| format!("error {}", error.code_text()))
        .replace('\n', "\\n")
}

/// What a module gives, provided that all ways of evaluating it agree.
fn outcome(module: &Module) -> Result<String> {
    let options = CompileOptions {
        base_uri: Some(BASE_URI),
        resolver: Some(&Fixtures),
    };
    let program = compile_with(module, options)?;
    let context = Some(Item::Node(
        Fixtures.document(&format!("{BASE_URI}orchard.xml"))?,
    ));
    let evaluation = || Evaluation::new(&program, &Fixtures, Options::default());

    if program.is_updating() {
        let refusals = [
            evaluation().evaluate(context.clone()).err(),
            evaluation().test(context.clone()).err(),
            evaluation().count(context.clone()).err(),
            (evaluation().run(context.clone(), &mut |_| Ok(Flow::Continue(())))).err(),
        ];
        for refusal in refusals {
            assert!(refusal.is_some_and(|it| it.is(Code::XUST0001)), "{module}");
        }
        return shown_updates(evaluation().updates(context)?);
    }
    let whole = evaluation().evaluate(context.clone());
    let mut items = Vec::new();
    let streamed = evaluation().run(context.clone(), &mut |item| {
        items.push(item);
        Ok(Flow::Continue(()))
    });
    assert_eq!(
        or_error_code(streamed.and_then(|_| shown(&items.into()))),
        or_error_code(whole.clone().and_then(|whole| shown(&whole))),
        "streamed and whole: {module}"
    );
    let whole = whole?;
    assert_eq!(
        evaluation().count(context)?,
        whole.len(),
        "counted: {module}"
    );
    if program.output_options().is_empty() {
        return shown(&whole);
    }
    serialize(&whole, &program.output_parameters(&Fixtures)?)
}

pub struct Case {
    pub place: String,
    pub query: String,
    expected: String,
}

pub fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for entry in fs::read_dir(folder("scripts")).unwrap() {
        let path = entry.unwrap().path();
        let mut joined: Vec<(usize, String)> = Vec::new();
        for (index, line) in fs::read_to_string(&path).unwrap().lines().enumerate() {
            match joined.last_mut() {
                _ if line.is_empty() || line.starts_with('#') => {}
                Some((_, text)) if line.starts_with(' ') => text.extend([" ", line.trim_start()]),
                _ => joined.push((index + 1, line.to_owned())),
            }
        }
        for (line, text) in joined {
            let place = format!("{}:{line}", path.file_name().unwrap().display());
            let (query, expected) = text.split_once(" ==>").expect(&place);
            cases.push(Case {
                place,
                query: query.to_owned(),
                expected: expected.trim().to_owned(),
            });
        }
    }
    assert!(!cases.is_empty());
    cases
}

#[test]
fn every_case_gives_its_result() {
    crate::with_query_stack(|| {
        let mut failures = Vec::new();
        for Case {
            place,
            query,
            expected,
        } in cases()
        {
            let printed = parse(&query).map(|module| module.to_string());
            for text in [Some(query), printed.ok()].into_iter().flatten() {
                let found = or_error_code(parse(&text).and_then(|module| outcome(&module)));
                if found != expected {
                    failures.push(format!(
                        "{place}: {text}\n  expected {expected}\n  found    {found}"
                    ));
                    break;
                }
            }
        }
        assert!(failures.is_empty(), "\n{}", failures.join("\n"));
    });
}
