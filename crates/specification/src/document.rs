//! From a specification's text to its rules and fields: which keys each has, and what they mean.

use std::sync::LazyLock;

use tamarack_document::{Kind, Pattern, words};
use tamarack_xquery::syntax::Namespaces;
use tamarack_xquery::value::lexical::is_ncname;

use crate::conversion::{Conversion, Conversions};
use crate::expression::Expression;
use crate::field::{Field, FieldShape};
use crate::modules::Modules;
use crate::section::{self, Result, Section, SpecificationError};
use crate::value_parser::{ParserOptions, ValueParser};
use crate::{IndexLimits, Specification, TextRule, digest, pattern};

/// Goes up when a release evaluates expressions differently, so that stored fields are built anew.
const EVALUATION_RULES: &str = "2";

/// Differs between releases in which one expression can have different values.
pub fn evaluation_rules() -> &'static str {
    static RULES: LazyLock<String> =
        LazyLock::new(|| format!("{EVALUATION_RULES} {}", words::rules_version()));
    &RULES
}
const LONGEST_TEXT: usize = 256 << 10;
const MOST_PARTS: usize = 16;
const PARSER_KEYS: [&str; 5] = ["as", "format", "locale", "timezone", "lenient"];

/// What the names of patterns and expressions mean.
struct Scope<'modules> {
    prefixes: Vec<(String, String)>,
    modules: &'modules Modules,
}

impl Scope<'_> {
    fn pattern(&self, section: &Section<'_>, key: &str, text: &str) -> Result<Pattern> {
        let mut namespaces = Namespaces::default();
        self.prefixes
            .iter()
            .for_each(|(prefix, uri)| namespaces.declare(prefix, uri));
        pattern::read(text, &namespaces).map_err(|cause| section.error_at(key, cause))
    }

    fn expression(&self, section: &Section<'_>, key: &str, text: &str) -> Result<Expression> {
        let read = Expression::read(text, &self.prefixes, self.modules);
        read.map_err(|cause| section.error_at(key, format!("in {key}: {cause}")))
    }

    fn conversion(&self, section: &Section<'_>) -> Result<Conversion> {
        section.allow(&[&["match", "using"][..], &PARSER_KEYS].concat())?;
        let text = section.required("match")?;
        let pattern = self.pattern(section, "match", text)?;
        if pattern.kind() == Kind::Document {
            return Err(section.error_at("match", "a conversion is about elements or attributes"));
        }
        let using = section
            .text("using")?
            .map(|text| self.expression(section, "using", text))
            .transpose()?;
        let converter = using.as_ref().map_or("", |using| &using.definition);
        Ok(Conversion {
            line: section.line,
            definition: format!(
                "{}\0{}\0{converter}",
                self.definition_of(section, "match"),
                section.written(&PARSER_KEYS)
            ),
            parser: parser(section, section.required("as")?)?,
            text: text.to_owned(),
            pattern,
            using,
        })
    }

    /// A key's patterns, with the prefixes that they may use.
    fn definition_of(&self, section: &Section<'_>, key: &str) -> String {
        let written = section.written(&[key]);
        let used = self
            .prefixes
            .iter()
            .filter(|(prefix, _)| written.contains(prefix.as_str()));
        used.fold(written.clone(), |all, (prefix, uri)| {
            format!("{all}\0{prefix}\0{uri}")
        })
    }

    fn text_rule(&self, section: &Section<'_>) -> Result<TextRule> {
        section.allow(&["match", "index", "inline"])?;
        let text = section.required("match")?;
        let (is_indexed, is_inline) = (section.flag("index")?, section.flag("inline")?);
        let pattern = self.pattern(section, "match", text)?;
        if is_indexed.or(is_inline).is_none() {
            let cause = "[[text]] needs index = true or index = false, or else inline";
            return Err(section.error_at("index", cause));
        } else if is_inline.is_some() && pattern.kind() != Kind::Element {
            return Err(section.error_at("inline", "only an element can be inline"));
        }
        Ok(TextRule {
            line: section.line,
            text: text.to_owned(),
            definition: self.definition_of(section, "match"),
            pattern,
            is_indexed,
            is_inline,
        })
    }

    /// `earlier` has the conversions and the text rules, on which a field's values may depend.
    fn field(&self, section: &Section<'_>, earlier: &Specification) -> Result<Field> {
        section.allow(
            &[
                &["name", "paths", "on", "compute", "parts", "unique"][..],
                &PARSER_KEYS,
            ]
            .concat(),
        )?;
        let name = section.required("name")?;
        if name.is_empty() || name.contains(char::is_control) {
            return Err(section.error_at(
                "name",
                "a field's name is not empty, and has no control character",
            ));
        }
        let (on_key, parts_key, parts) = match (
            section.texts("paths")?,
            section.text("compute")?,
            section.texts("parts")?,
        ) {
            (Some(_), None, None) => ("paths", "paths", vec!["."]),
            (None, Some(compute), None) => ("on", "compute", vec![compute]),
            (None, None, Some(parts)) if parts.len() <= MOST_PARTS => ("on", "parts", parts),
            (None, None, Some(_)) => {
                return Err(
                    section.error_at("parts", format!("a field has {MOST_PARTS} parts at most"))
                );
            }
            _ => {
                return Err(SpecificationError::at(
                    section.line,
                    "a field has exactly one of paths, compute and parts",
                ));
            }
        };
        let shape = match parts.len() {
            _ if on_key == "paths" => FieldShape::Multipath,
            1 => FieldShape::Computed,
            _ => FieldShape::Compound,
        };
        let on = section.texts(on_key)?;
        let on = on.ok_or_else(|| {
            SpecificationError::at(
                section.line,
                "the field needs the key \"on\", which says what nodes it is for",
            )
        })?;
        let on = on
            .iter()
            .map(|text| self.pattern(section, on_key, text))
            .collect::<Result<Vec<_>>>()?;
        if shape == FieldShape::Multipath {
            if let Some(key) = PARSER_KEYS
                .iter()
                .chain(&["on"])
                .find(|key| section.table.contains_key(**key))
            {
                return Err(section.error_at(
                    key,
                    format!(
                        "a field with paths takes no {key}; a [[convert]] rule gives paths a type"
                    ),
                ));
            }
            if on.iter().any(|pattern| pattern.kind() == Kind::Document) {
                return Err(section.error_at("paths", "paths are those of elements or attributes"));
            }
        }
        let parts = parts
            .iter()
            .map(|text| self.expression(section, parts_key, text))
            .collect::<Result<Vec<_>>>()?;
        let mut context = format!("{} {}", evaluation_rules(), earlier.conversions.digest);
        for rule in &earlier.text_rules {
            context.extend((rule.is_inline).map(|it| format!("\0{}\0{it}", rule.definition)));
        }
        let definitions = parts.iter().map(|part| part.definition.as_str());
        let fingerprint =
            digest(definitions.chain([context.as_str(), &self.definition_of(section, on_key)]));
        Ok(Field {
            name: name.to_owned(),
            line: section.line,
            shape,
            on,
            parsers: parsers(section, parts.len())?,
            parts,
            is_unique: section.flag("unique")?.unwrap_or(false),
            fingerprint: fingerprint as u64,
            digest: digest([
                fingerprint.to_string().as_str(),
                &section.written(&PARSER_KEYS),
                name,
            ]) as u64,
        })
    }
}

fn parser(section: &Section<'_>, type_name: &str) -> Result<ValueParser> {
    let options = ParserOptions {
        format: section.text("format")?,
        locale: section.text("locale")?,
        timezone: section.text("timezone")?,
        is_lenient: section.flag("lenient")?.unwrap_or(false),
    };
    ValueParser::new(type_name, options).map_err(|(key, cause)| section.error_at(key, cause))
}

fn parsers(section: &Section<'_>, parts: usize) -> Result<Vec<ValueParser>> {
    match section.texts("as")?.as_deref() {
        None => match PARSER_KEYS
            .iter()
            .find(|key| section.table.contains_key(**key))
        {
            Some(key) => Err(section.error_at(key, format!("{key} needs a type, given with as"))),
            None => Ok(Vec::new()),
        },
        Some([only]) => (0..parts).map(|_| parser(section, only)).collect(),
        Some(types) if types.len() == parts => {
            types.iter().map(|name| parser(section, name)).collect()
        }
        Some(_) => Err(section.error_at("as", "as is one type, or one for each part")),
    }
}

fn prefixes(section: &Section<'_>) -> Result<Vec<(String, String)>> {
    let declare = |prefix: &str| match prefix.is_empty()
        || (is_ncname(prefix) && !matches!(prefix, "xml" | "xmlns"))
    {
        true => Ok((prefix.to_owned(), section.required(prefix)?.to_owned())),
        false => Err(section.error_at(prefix, format!("{prefix:?} cannot be a prefix"))),
    };
    section
        .table
        .keys()
        .map(|prefix| declare(prefix.get_ref()))
        .collect()
}

fn limits(section: &Section<'_>) -> Result<IndexLimits> {
    section.allow(&["string-max", "word-min", "word-max"])?;
    let limits = IndexLimits {
        string_max: section.limit("string-max")?,
        word_min: section.limit("word-min")?,
        word_max: section.limit("word-max")?,
    };
    match limits.word_max.is_some() && limits.word_min > limits.word_max {
        true => Err(section.error_at("word-min", "word-min is greater than word-max")),
        false => Ok(limits),
    }
}

pub fn read(source: &str, modules: &Modules) -> Result<Specification> {
    if source.len() > LONGEST_TEXT {
        return Err(SpecificationError::at(
            0,
            format!("a specification has at most {LONGEST_TEXT} bytes"),
        ));
    }
    let table = section::parse(source)?;
    let top = Section::top(source, table.get_ref());
    top.allow(&["namespaces", "limits", "convert", "text", "field"])?;
    let prefixes = top
        .section("[namespaces]")?
        .as_ref()
        .map(prefixes)
        .transpose()?
        .unwrap_or_default();
    let scope = Scope { prefixes, modules };
    let conversions = top
        .sections("[[convert]]")?
        .iter()
        .map(|section| scope.conversion(section))
        .collect::<Result<_>>();
    let text_rules = top
        .sections("[[text]]")?
        .iter()
        .map(|section| scope.text_rule(section))
        .collect::<Result<_>>();
    let mut read = Specification {
        limits: top
            .section("[limits]")?
            .as_ref()
            .map(limits)
            .transpose()?
            .unwrap_or_default(),
        conversions: Conversions::new(conversions?),
        text_rules: text_rules?,
        ..Specification::default()
    };
    read.text_rules
        .sort_by_key(|rule| std::cmp::Reverse(rule.pattern.specificity()));
    let inline = |rule: &TextRule| Some((rule.pattern.clone(), rule.is_inline?));
    read.inline_rules = read.text_rules.iter().filter_map(inline).collect();
    for section in top.sections("[[field]]")? {
        let field = scope.field(&section, &read)?;
        if read.field(&field.name).is_some() {
            return Err(
                section.error_at("name", format!("there is a field {:?} already", field.name))
            );
        }
        read.fields.push(field);
    }
    let converters = read
        .conversions
        .all()
        .iter()
        .flat_map(|conversion| &conversion.using);
    let expressions = converters.chain(read.fields.iter().flat_map(|field| &field.parts));
    read.modules = expressions
        .flat_map(|expression| expression.modules.clone())
        .collect();
    read.modules.sort();
    read.modules.dedup();
    Ok(read)
}
