//! The catalogue of the W3C error codes that Tamarack raises.

/// The local name of an error in the namespace `http://www.w3.org/2005/xqt-errors`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    // Static errors
    /// The query does not follow the grammar.
    XPST0003,
    /// A variable or schema name is not declared.
    XPST0008,
    /// No function has this name and arity.
    XPST0017,
    /// A name in a sequence type is not an atomic type.
    XPST0051,
    /// The target of a cast is abstract.
    XPST0080,
    /// A prefix is not declared.
    XPST0081,
    /// Schemas cannot be imported.
    XQST0009,
    /// A namespace declaration attribute has an enclosed expression.
    XQST0022,
    /// The version is not supported.
    XQST0031,
    /// The base URI is declared twice.
    XQST0032,
    /// A prefix is declared twice.
    XQST0033,
    /// A function is declared twice.
    XQST0034,
    /// The default collation is declared twice, or is unknown.
    XQST0038,
    /// Two parameters have one name.
    XQST0039,
    /// Two attributes of a direct constructor have one name.
    XQST0040,
    /// A declaration or annotation is in a reserved namespace.
    XQST0045,
    /// A namespace is imported twice.
    XQST0047,
    /// A library declares a name outside its namespace.
    XQST0048,
    /// A variable is declared twice.
    XQST0049,
    /// The target of a cast is not a simple type.
    XQST0052,
    /// The copy-namespaces mode is declared twice.
    XQST0055,
    /// A schema import binds a prefix to no namespace.
    XQST0057,
    /// A module cannot be found.
    XQST0059,
    /// A function is in no namespace.
    XQST0060,
    /// The ordering mode is declared twice.
    XQST0065,
    /// A default namespace is declared twice.
    XQST0066,
    /// The construction mode is declared twice.
    XQST0067,
    /// The boundary-space policy is declared twice.
    XQST0068,
    /// The default order of empty sequences is declared twice.
    XQST0069,
    /// A reserved prefix or namespace is bound.
    XQST0070,
    /// A direct constructor declares a prefix twice.
    XQST0071,
    /// Validation is not supported.
    XQST0075,
    /// A clause names an unknown collation.
    XQST0076,
    /// An extension expression has no fallback.
    XQST0079,
    /// A prefix is undeclared.
    XQST0085,
    /// An encoding name is malformed.
    XQST0087,
    /// A module's namespace is empty.
    XQST0088,
    /// A variable and its positional variable have one name.
    XQST0089,
    /// A character reference is not to an XML character.
    XQST0090,
    /// A grouping variable is not bound in its FLWOR expression.
    XQST0094,
    /// A decimal-format property has a bad value.
    XQST0097,
    /// Two decimal-format properties have one character.
    XQST0098,
    /// The context item is declared twice.
    XQST0099,
    /// Two variables of a window have one name.
    XQST0103,
    /// A function has two visibility annotations.
    XQST0106,
    /// A library has an output declaration.
    XQST0108,
    /// An output declaration names no serialization parameter.
    XQST0109,
    /// A serialization parameter is declared twice.
    XQST0110,
    /// A decimal format is declared twice.
    XQST0111,
    /// A library gives the context item a value.
    XQST0113,
    /// A decimal-format property is given twice.
    XQST0114,
    /// A variable has two visibility annotations.
    XQST0116,
    /// An end tag does not match its start tag.
    XQST0118,
    /// The parameter document cannot be read.
    XQST0119,
    /// An inline function has a visibility annotation.
    XQST0125,
    /// The namespace axis is not part of XQuery.
    XQST0134,

    // Type errors
    /// A value does not have the required type.
    XPTY0004,
    /// A path gives both nodes and other items.
    XPTY0018,
    /// A step is applied to something other than a node.
    XPTY0019,
    /// The context item of an axis step is not a node.
    XPTY0020,
    /// An untyped value is given where a QName is required.
    XPTY0117,
    /// An attribute follows other content.
    XQTY0024,
    /// A function is given as content.
    XQTY0105,

    // Dynamic errors
    /// A part of the dynamic context is absent.
    XPDY0002,
    /// A value does not have the type it is treated as.
    XPDY0050,
    /// A limit of the implementation is exceeded.
    XPDY0130,
    /// Two attributes have one name.
    XQDY0025,
    /// A processing instruction contains `?>`.
    XQDY0026,
    /// The target of a processing instruction is not a name.
    XQDY0041,
    /// An attribute has a reserved name.
    XQDY0044,
    /// A variable depends on itself.
    XQDY0054,
    /// The target of a processing instruction is `xml`.
    XQDY0064,
    /// A comment contains `--` or ends in `-`.
    XQDY0072,
    /// A computed name is not a QName.
    XQDY0074,
    /// An element has a reserved name.
    XQDY0096,
    /// A namespace constructor binds a reserved prefix or namespace.
    XQDY0101,
    /// An element binds one prefix to two namespaces.
    XQDY0102,
    /// Two entries of a map constructor have one key.
    XQDY0137,

    // Functions and operators
    /// The arguments do not match the function's arity.
    FOAP0001,
    /// Division by zero.
    FOAR0001,
    /// A number overflows.
    FOAR0002,
    /// An array index is out of bounds.
    FOAY0001,
    /// An array length is negative.
    FOAY0002,
    /// A value is too large for a decimal.
    FOCA0001,
    /// A lexical value is invalid.
    FOCA0002,
    /// A value is too large for an integer.
    FOCA0003,
    /// NaN is given where it has no meaning.
    FOCA0005,
    /// A code point is not an XML character.
    FOCH0001,
    /// A collation is not supported.
    FOCH0002,
    /// A normalization form is not supported.
    FOCH0003,
    /// A collation cannot match substrings.
    FOCH0004,
    /// The node's tree is not a document.
    FODC0001,
    /// A document or collection cannot be retrieved.
    FODC0002,
    /// A collection's URI is invalid.
    FODC0004,
    /// A document's URI is invalid.
    FODC0005,
    /// A string is not well-formed XML.
    FODC0006,
    /// A decimal format is not declared.
    FODF1280,
    /// A number's picture is invalid.
    FODF1310,
    /// A date overflows.
    FODT0001,
    /// A duration overflows.
    FODT0002,
    /// A timezone is invalid.
    FODT0003,
    /// An error without a code of its own.
    FOER0000,
    /// A date's picture, language or calendar is invalid.
    FOFD1340,
    /// A picture asks for a component that the value lacks.
    FOFD1350,
    /// A string is not JSON.
    FOJS0001,
    /// A key occurs twice.
    FOJS0003,
    /// JSON cannot be validated without a schema.
    FOJS0004,
    /// An option has a bad value.
    FOJS0005,
    /// XML does not represent JSON.
    FOJS0006,
    /// A JSON escape sequence is invalid.
    FOJS0007,
    /// A prefix is not bound.
    FONS0004,
    /// There is no base URI.
    FONS0005,
    /// A module's URI is empty.
    FOQM0001,
    /// A module cannot be found.
    FOQM0002,
    /// A loaded module has a static error.
    FOQM0003,
    /// A parameter of a loaded module has the wrong type.
    FOQM0005,
    /// Modules cannot be loaded dynamically.
    FOQM0006,
    /// A value cannot be cast.
    FORG0001,
    /// A URI cannot be resolved.
    FORG0002,
    /// A sequence has more than one item.
    FORG0003,
    /// A sequence is empty.
    FORG0004,
    /// A sequence does not have exactly one item.
    FORG0005,
    /// An argument has the wrong type.
    FORG0006,
    /// A date and a time have different timezones.
    FORG0008,
    /// A string is not an IETF date.
    FORG0010,
    /// The flags of a regular expression are invalid.
    FORX0001,
    /// A regular expression is invalid.
    FORX0002,
    /// A regular expression matches the empty string.
    FORX0003,
    /// A replacement string is invalid.
    FORX0004,
    /// A function or map is atomized.
    FOTY0013,
    /// A function has no string value.
    FOTY0014,
    /// Functions cannot be compared.
    FOTY0015,
    /// A text resource cannot be retrieved.
    FOUT1170,
    /// A text resource cannot be decoded.
    FOUT1190,
    /// The encoding of a text resource is unknown.
    FOUT1200,
    /// XSLT has been disabled.
    FOXT0004,

    // Serialization
    /// An item cannot be serialized.
    SENR0001,
    /// A document type or `standalone` needs a single root element.
    SEPM0004,
    /// `standalone` or a version needs the XML declaration.
    SEPM0009,
    /// XML 1.0 cannot undeclare prefixes.
    SEPM0010,
    /// A serialization parameter has a bad value.
    SEPM0016,
    /// Serialization parameters given as XML are invalid.
    SEPM0017,
    /// A character is mapped twice.
    SEPM0018,
    /// A serialization parameter is given twice.
    SEPM0019,
    /// The encoding lacks a character that cannot be escaped.
    SERE0008,
    /// HTML 4 does not allow a control character.
    SERE0014,
    /// An HTML processing instruction contains `>`.
    SERE0015,
    /// JSON has no NaN or infinity.
    SERE0020,
    /// JSON has no functions.
    SERE0021,
    /// Two keys have one string value.
    SERE0022,
    /// JSON has no sequences.
    SERE0023,
    /// An encoding is not supported.
    SESU0007,
    /// A normalization form is not supported.
    SESU0011,
    /// A version of XML or HTML is not supported.
    SESU0013,

    // Full text
    /// A list of stop words cannot be found.
    FTST0008,
    /// A language is not supported.
    FTST0009,
    /// A thesaurus cannot be found.
    FTST0018,
    /// A match option is given twice.
    FTST0019,
    /// A weight is out of range.
    FTDY0016,
    /// An operand of `not in` has a negation.
    FTDY0017,
    /// A wildcard is malformed.
    FTDY0020,

    // Updates
    /// An updating expression stands where only a simple one can.
    XUST0001,
    /// A simple expression stands where an updating one must.
    XUST0002,
    /// The revalidation mode is declared twice.
    XUST0003,
    /// The revalidation mode is not supported.
    XUST0026,
    /// An updating function declares a result type.
    XUST0028,
    /// A variable is `%updating` or `%simple`.
    XUST0032,
    /// A function has more than one of `%updating` and `%simple`.
    XUST0033,
    /// A function test has more than one of `%updating` and `%simple`.
    XUST0034,
    /// An attribute to insert follows another kind of node.
    XUTY0004,
    /// The target of `into` is not one element or document.
    XUTY0005,
    /// The target of `before` or `after` is not one node that can have siblings.
    XUTY0006,
    /// A target of `delete` is not a node.
    XUTY0007,
    /// The target of `replace` is not one node other than a document.
    XUTY0008,
    /// A child is replaced with an attribute.
    XUTY0010,
    /// An attribute is replaced with another kind of node.
    XUTY0011,
    /// The target of `rename` is not one node with a name.
    XUTY0012,
    /// The source of `copy` is not one node.
    XUTY0013,
    /// An attribute is inserted into a document.
    XUTY0022,
    /// The node to replace has no parent.
    XUDY0009,
    /// `modify` updates a node that its `copy` did not make.
    XUDY0014,
    /// A node is renamed twice.
    XUDY0015,
    /// A node is replaced twice.
    XUDY0016,
    /// A node's value is replaced twice.
    XUDY0017,
    /// Updates give an element two attributes of one name.
    XUDY0021,
    /// A new name's prefix is already bound to another namespace.
    XUDY0023,
    /// Two new names on one element bind a prefix to different namespaces.
    XUDY0024,
    /// A processing instruction's new name has a namespace.
    XUDY0025,
    /// A target is the empty sequence.
    XUDY0027,
    /// The target of `before` or `after` has no parent.
    XUDY0029,
    /// An attribute is inserted beside a child of a document.
    XUDY0030,
    /// Two changes name one URI.
    XUDY0031,
    /// `modify` has an effect outside its copies.
    XUDY0037,
    /// An updating function item is called without `invoke updating`.
    XUDY0038,
    /// A node of this kind cannot be stored.
    FOUP0001,
    /// A document cannot have this URI.
    FOUP0002,
}
