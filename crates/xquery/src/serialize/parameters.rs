//! Serialization parameters, their lexical forms, and the encodings of the output.

use foldhash::HashMap;
use tamarack_document::QName;
use tamarack_document::reader::is_public_identifier_character;

use crate::error::{Code, Result, quoted};
use crate::value::lexical::{parse_eqname, tokens, trim};
use crate::value::{Decimal, parse_double};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Xml,
    Xhtml,
    Html,
    Text,
    Json,
    Adaptive,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Encoding {
    Utf8,
    Utf16 { is_little_endian: bool },
    Latin1,
    Ascii,
}

impl Encoding {
    pub fn has(self, character: char) -> bool {
        match self {
            Encoding::Latin1 => character <= '\u{FF}',
            Encoding::Ascii => character.is_ascii(),
            _ => true,
        }
    }
}

/// The default is XML without a declaration or indentation, in UTF-8.
#[derive(Clone, Debug)]
pub struct Parameters {
    pub method: Method,
    pub(super) allows_duplicate_names: bool,
    pub(super) byte_order_mark: Option<bool>,
    pub(super) cdata_section_elements: Vec<QName>,
    pub(crate) character_map: HashMap<char, String>,
    pub(super) doctype_public: Option<String>,
    pub(super) doctype_system: Option<String>,
    pub(super) encoding: Encoding,
    pub(super) encoding_name: String,
    pub(super) escapes_uri_attributes: bool,
    pub(super) html_version: Option<f64>,
    pub(super) includes_content_type: bool,
    pub(super) indents: bool,
    pub(super) item_separator: Option<String>,
    pub(super) json_node_method: Method,
    pub(super) media_type: Option<String>,
    pub(super) normalization_form: Option<String>,
    pub(crate) omits_xml_declaration: Option<bool>,
    pub(super) standalone: Option<bool>,
    pub(super) suppress_indentation: Vec<QName>,
    pub(super) undeclares_prefixes: bool,
    pub(super) version: Option<String>,
}

impl Default for Parameters {
    fn default() -> Parameters {
        Parameters {
            method: Method::Xml,
            allows_duplicate_names: false,
            byte_order_mark: None,
            cdata_section_elements: Vec::new(),
            character_map: HashMap::default(),
            doctype_public: None,
            doctype_system: None,
            encoding: Encoding::Utf8,
            encoding_name: "UTF-8".to_owned(),
            escapes_uri_attributes: true,
            html_version: None,
            includes_content_type: true,
            indents: false,
            item_separator: None,
            json_node_method: Method::Xml,
            media_type: None,
            normalization_form: None,
            omits_xml_declaration: None,
            standalone: None,
            suppress_indentation: Vec::new(),
            undeclares_prefixes: false,
            version: None,
        }
    }
}

impl Parameters {
    /// Sets a parameter from its text, as an output declaration or a flag gives it. `resolve`
    /// gives the namespace of a prefix in a list of element names, the empty prefix included.
    ///
    /// An unknown name is `XQST0109`, and a bad value `SEPM0016`.
    pub fn set(
        &mut self,
        name: &str,
        value: &str,
        resolve: &dyn Fn(&str) -> Option<String>,
    ) -> Result<()> {
        let invalid = || {
            Code::SEPM0016.error(format!(
                "{} is not a value of the serialization parameter {name}",
                quoted(value)
            ))
        };
        let token = trim(value);
        let boolean = || match token {
            "yes" | "true" | "1" => Ok(true),
            "no" | "false" | "0" => Ok(false),
            _ => Err(invalid()),
        };
        let names = || {
            tokens(value)
                .map(|name| parse_eqname(name, resolve))
                .collect::<Option<_>>()
                .ok_or_else(invalid)
        };
        let text = Some(value.to_owned());
        match name {
            "allow-duplicate-names" => self.allows_duplicate_names = boolean()?,
            "byte-order-mark" => self.byte_order_mark = Some(boolean()?),
            "cdata-section-elements" => self.cdata_section_elements = names()?,
            "doctype-public" if !value.chars().all(is_public_identifier_character) => {
                return Err(invalid());
            }
            "doctype-public" => self.doctype_public = text.filter(|text| !text.is_empty()),
            "doctype-system" if value.contains('"') && value.contains('\'') => {
                return Err(invalid());
            }
            "doctype-system" => self.doctype_system = text.filter(|text| !text.is_empty()),
            "encoding" => {
                self.encoding = encoding(token)?;
                token.clone_into(&mut self.encoding_name);
            }
            "escape-uri-attributes" => self.escapes_uri_attributes = boolean()?,
            "html-version" => {
                self.html_version = Some(Decimal::parse(token).ok_or_else(invalid)?.to_f64())
            }
            "include-content-type" => self.includes_content_type = boolean()?,
            "indent" => self.indents = boolean()?,
            "item-separator" => self.item_separator = text,
            "json-node-output-method" => {
                let is_for_nodes =
                    |method: &Method| !matches!(method, Method::Json | Method::Adaptive);
                self.json_node_method = method(token).filter(is_for_nodes).ok_or_else(invalid)?;
            }
            "media-type" => self.media_type = text,
            "method" => self.method = method(token).ok_or_else(invalid)?,
            "normalization-form" => {
                self.normalization_form = (token != "none").then(|| token.to_owned())
            }
            "omit-xml-declaration" => self.omits_xml_declaration = Some(boolean()?),
            "standalone" if token == "omit" => self.standalone = None,
            "standalone" => self.standalone = Some(boolean()?),
            "suppress-indentation" => self.suppress_indentation = names()?,
            "undeclare-prefixes" => self.undeclares_prefixes = boolean()?,
            "version" => self.version = Some(token.to_owned()),
            _ => {
                return Err(Code::XQST0109.error(format!(
                    "{} is not a serialization parameter that can be set here",
                    quoted(name)
                )));
            }
        }
        Ok(())
    }

    /// The bytes of a serialized result, which has only characters of the encoding.
    pub fn encode(&self, text: String) -> Vec<u8> {
        let has_mark = self
            .byte_order_mark
            .unwrap_or(self.encoding_name.eq_ignore_ascii_case("UTF-16"));
        let mark = if has_mark { "\u{FEFF}" } else { "" };
        match self.encoding {
            Encoding::Utf8 if has_mark => [mark, &text].concat().into_bytes(),
            Encoding::Utf8 => text.into_bytes(),
            Encoding::Utf16 { is_little_endian } => {
                let bytes = if is_little_endian {
                    u16::to_le_bytes
                } else {
                    u16::to_be_bytes
                };
                mark.encode_utf16()
                    .chain(text.encode_utf16())
                    .flat_map(bytes)
                    .collect()
            }
            Encoding::Latin1 | Encoding::Ascii => {
                text.chars().map(|character| character as u8).collect()
            }
        }
    }

    /// By default, an XML declaration is written only if it would carry information.
    pub(super) fn has_xml_declaration(&self) -> bool {
        let is_needed = self.standalone.is_some()
            || self.encoding != Encoding::Utf8
            || self.xml_version() != "1.0";
        matches!(self.method, Method::Xml | Method::Xhtml)
            && self.omits_xml_declaration.map_or(is_needed, |omits| !omits)
    }

    pub(super) fn xml_version(&self) -> &str {
        self.version.as_deref().unwrap_or("1.0")
    }

    pub(super) fn is_html5(&self) -> bool {
        match self.method {
            Method::Html => self.requested_html_version() == Some(5.0),
            method => method == Method::Xhtml && self.html_version == Some(5.0),
        }
    }

    fn requested_html_version(&self) -> Option<f64> {
        self.html_version
            .or_else(|| self.version.as_deref().map_or(Some(5.0), parse_double))
    }

    /// Rejects what is not supported, and parameters that contradict each other.
    pub(super) fn check(&self) -> Result<()> {
        if let Some(form) = &self.normalization_form
            && crate::normalization::normalize("", form).is_none()
        {
            return Err(Code::SESU0011.error(format!(
                "the normalization form {} is not supported",
                quoted(form)
            )));
        }
        if self.method == Method::Html
            && !self
                .requested_html_version()
                .is_some_and(|version| (1.0..=5.0).contains(&version))
        {
            return Err(Code::SESU0013.error("only HTML up to version 5 can be written"));
        }
        if !matches!(self.method, Method::Xml | Method::Xhtml) {
            return Ok(());
        }
        let version = self.xml_version();
        let needs_declaration =
            self.standalone.is_some() || (version != "1.0" && self.doctype_system.is_some());
        if needs_declaration && !self.has_xml_declaration() {
            return Err(Code::SEPM0009.error("standalone and version need the XML declaration"));
        }
        if !matches!(version, "1.0" | "1.1") {
            return Err(
                Code::SESU0013.error(format!("XML version {} cannot be written", quoted(version)))
            );
        }
        if self.undeclares_prefixes && version == "1.0" {
            return Err(Code::SEPM0010.error("XML 1.0 cannot undeclare prefixes"));
        }
        Ok(())
    }
}

fn method(name: &str) -> Option<Method> {
    match name.strip_prefix("Q{}").unwrap_or(name) {
        "xml" => Some(Method::Xml),
        "xhtml" => Some(Method::Xhtml),
        "html" => Some(Method::Html),
        "text" => Some(Method::Text),
        "json" => Some(Method::Json),
        "adaptive" => Some(Method::Adaptive),
        _ => None,
    }
}

fn encoding(name: &str) -> Result<Encoding> {
    match name.to_ascii_uppercase().as_str() {
        "UTF-8" | "UTF8" => Ok(Encoding::Utf8),
        "UTF-16" | "UTF-16BE" => Ok(Encoding::Utf16 {
            is_little_endian: false,
        }),
        "UTF-16LE" => Ok(Encoding::Utf16 {
            is_little_endian: true,
        }),
        "ISO-8859-1" | "LATIN1" => Ok(Encoding::Latin1),
        "US-ASCII" | "ASCII" => Ok(Encoding::Ascii),
        _ => Err(Code::SESU0007.error(format!(
            "{} is not one of the output encodings UTF-8, UTF-16, ISO-8859-1 and US-ASCII",
            quoted(name)
        ))),
    }
}
