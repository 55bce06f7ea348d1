//! Checks a pattern against XPath's grammar and rewrites it in the matcher's.
//!
//! Every set of characters is computed here and written out as ranges. The two dialects then cannot
//! differ on what an escape means, and the flag `i` can leave `\p{Lu}` unaffected, as the standard
//! requires.

use std::fmt::Write;

use regex_syntax::hir::ClassUnicode;

use super::{Flags, classes};
use crate::value::lexical::is_whitespace;

/// The matcher's own parser stops at 64, and a back-reference adds levels.
const MAXIMUM_DEPTH: usize = 58;

/// A class such as `\w` takes over ten kilobytes when it is written out.
const MAXIMUM_OUTPUT_BYTES: usize = 8 << 20;

type Outcome<T = ()> = Result<T, &'static str>;

/// No string has so many characters.
const UNREACHABLE_COUNT: u32 = (1 << 30) + 1;

pub(super) struct Translation {
    pub pattern: String,
    /// The parent of each group.
    pub parents: Vec<usize>,
    /// How many more atoms the pattern has when its counted repetitions are written out.
    pub repeated_atoms: usize,
    pub backtracks: bool,
}

pub(super) fn translate(pattern: &str, flags: Flags) -> Outcome<Translation> {
    let stripped;
    let mut translator = Translator {
        rest: pattern,
        flags,
        output: String::new(),
        parents: vec![0],
        open: vec![0],
        depth: 0,
        written_atoms: 0,
        repeated_atoms: 0,
        backtracks: false,
    };
    if flags.is_literal {
        pattern
            .chars()
            .for_each(|character| translator.write_character(character));
        return Ok(translator.finish());
    }
    if flags.ignores_whitespace {
        stripped = without_whitespace(pattern);
        translator.rest = &stripped;
    }
    translator.alternatives()?;
    if !translator.rest.is_empty() {
        return Err("a `)` has no `(`");
    }
    Ok(translator.finish())
}

fn without_whitespace(pattern: &str) -> String {
    let (mut depth, mut is_escaped) = (0usize, false);
    let is_kept = |&character: &char| {
        if depth == 0 && is_whitespace(character) {
            return false;
        }
        match character {
            _ if is_escaped => {}
            '[' => depth += 1,
            ']' => depth = depth.saturating_sub(1),
            _ => {}
        }
        is_escaped = !is_escaped && character == '\\';
        true
    };
    pattern.chars().filter(is_kept).collect()
}

enum Escape {
    Character(char),
    Class(ClassUnicode),
}

struct Translator<'a> {
    rest: &'a str,
    flags: Flags,
    output: String,
    parents: Vec<usize>,
    /// The groups that have begun and not yet ended.
    open: Vec<usize>,
    depth: usize,
    written_atoms: usize,
    repeated_atoms: usize,
    backtracks: bool,
}

impl Translator<'_> {
    fn finish(self) -> Translation {
        Translation {
            pattern: self.output,
            parents: self.parents,
            repeated_atoms: self.repeated_atoms,
            backtracks: self.backtracks,
        }
    }

    fn atoms(&self) -> usize {
        self.written_atoms.saturating_add(self.repeated_atoms)
    }

    fn next(&mut self) -> Option<char> {
        let character = self.rest.chars().next()?;
        self.rest = &self.rest[character.len_utf8()..];
        Some(character)
    }

    fn eat(&mut self, prefix: &str) -> bool {
        self.rest
            .strip_prefix(prefix)
            .map(|rest| self.rest = rest)
            .is_some()
    }

    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Outcome<T>) -> Outcome<T> {
        self.depth += 1;
        if self.depth > MAXIMUM_DEPTH {
            return Err("it is nested too deeply");
        }
        let result = read(self);
        self.depth -= 1;
        result
    }

    fn alternatives(&mut self) -> Outcome {
        while !self.rest.is_empty() && !self.rest.starts_with(')') {
            if self.eat("|") {
                self.output.push('|');
            } else {
                self.piece()?;
            }
        }
        Ok(())
    }

    fn piece(&mut self) -> Outcome {
        let start = self.output.len();
        if start > MAXIMUM_OUTPUT_BYTES {
            return Err("it has too many large classes of characters");
        }
        let (is_group, earlier_atoms) = (self.rest.starts_with('('), self.atoms());
        self.atom()?;
        self.written_atoms += 1;
        let Some((least, most)) = self.quantifier()? else {
            return Ok(());
        };
        let laziness = if self.eat("?") { "?" } else { "" };
        // The matcher refuses to repeat a zero-width atom, and matching it once is equivalent.
        if matches!(&self.output[start..], "^" | "$" | "(?m:$)" | "(?:)") {
            self.output
                .truncate(if least == 0 { start } else { self.output.len() });
            return Ok(());
        }
        if least >= UNREACHABLE_COUNT && !is_group && !self.backtracks {
            self.output.truncate(start);
            self.write_class(&ClassUnicode::empty());
            return Ok(());
        }
        let most = most.filter(|most| *most < UNREACHABLE_COUNT);
        let copies = most.unwrap_or(least).saturating_sub(1) as usize;
        let added = (self.atoms() - earlier_atoms).saturating_mul(copies);
        self.repeated_atoms = self.repeated_atoms.saturating_add(added);
        let most = most.map(|most| most.to_string()).unwrap_or_default();
        let _ = write!(self.output, "{{{least},{most}}}{laziness}");
        Ok(())
    }

    fn quantifier(&mut self) -> Outcome<Option<(u32, Option<u32>)>> {
        for (sign, bounds) in [("?", (0, Some(1))), ("*", (0, None)), ("+", (1, None))] {
            if self.eat(sign) {
                return Ok(Some(bounds));
            }
        }
        if !self.eat("{") {
            return Ok(None);
        }
        let least = self.number().ok_or("a `{` needs a number after it")?;
        let most = if self.eat(",") {
            self.number()
        } else {
            Some(least)
        };
        if !self.eat("}") {
            return Err("a `{` has no `}`");
        }
        if most.is_some_and(|most| most < least) {
            return Err("a quantifier's bounds are in the wrong order");
        }
        Ok(Some((least, most)))
    }

    fn number(&mut self) -> Option<u32> {
        let length = self.rest.bytes().take_while(u8::is_ascii_digit).count();
        let (digits, rest) = self.rest.split_at(length);
        self.rest = rest;
        (length > 0).then(|| digits.parse().unwrap_or(u32::MAX))
    }

    fn atom(&mut self) -> Outcome {
        match self.next().ok_or("it ends too early")? {
            '(' => self.nested(Self::group)?,
            '[' => {
                let class = self.class()?;
                self.write_class(&class);
            }
            '\\' if self.rest.starts_with(|digit| matches!(digit, '1'..='9')) => {
                self.back_reference()?
            }
            '\\' => match self.escape()? {
                Escape::Character(character) => self.write_character(character),
                Escape::Class(class) => self.write_class(&class),
            },
            '.' if self.flags.dot_matches_all => self.output.push_str("(?s:.)"),
            '.' => self.output.push_str(r"[^\n\r]"),
            // A line feed at the very end begins no line.
            '^' if self.flags.multi_line => {
                self.backtracks = true;
                self.output.push_str(r"(?:\A|(?m:^)(?!\z))");
            }
            '$' if self.flags.multi_line => self.output.push_str("(?m:$)"),
            anchor @ ('^' | '$') => self.output.push(anchor),
            '?' | '*' | '+' | '{' => return Err("a quantifier has nothing to repeat"),
            '}' | ']' => return Err("a `}` or `]` needs a backslash before it"),
            character => self.write_character(character),
        }
        Ok(())
    }

    fn group(&mut self) -> Outcome {
        let is_capturing = !self.eat("?:");
        self.output.push_str(if is_capturing { "(" } else { "(?:" });
        if is_capturing {
            self.parents
                .push(self.open.last().copied().unwrap_or_default());
            self.open.push(self.parents.len() - 1);
        }
        self.alternatives()?;
        if !self.eat(")") {
            return Err("a `(` has no `)`");
        }
        if is_capturing {
            self.open.pop();
        }
        self.output.push(')');
        Ok(())
    }

    /// Takes as many digits as still name a group that has begun.
    fn back_reference(&mut self) -> Outcome {
        let mut group = 0;
        while let Some(digit) = self
            .rest
            .chars()
            .next()
            .and_then(|digit| digit.to_digit(10))
        {
            let longer = group * 10 + digit as usize;
            if group > 0 && longer >= self.parents.len() {
                break;
            }
            group = longer;
            self.next();
        }
        if group >= self.parents.len() || self.open.contains(&group) {
            return Err("a back-reference comes before the end of its group");
        }
        self.backtracks = true;
        let case = if self.flags.ignores_case { "i" } else { "" };
        // A group that took no part stands for the empty string.
        let _ = write!(self.output, r"(?{case}:(?({group})\{group}|))");
        Ok(())
    }

    fn escape(&mut self) -> Outcome<Escape> {
        Ok(match self.next().ok_or("it ends in a backslash")? {
            'n' => Escape::Character('\n'),
            'r' => Escape::Character('\r'),
            't' => Escape::Character('\t'),
            special if r"\|.?*+(){}-[]^$".contains(special) => Escape::Character(special),
            letter @ ('p' | 'P') => {
                let braced = self
                    .rest
                    .strip_prefix('{')
                    .and_then(|rest| rest.split_once('}'));
                let (name, rest) = braced.ok_or("`\\p` needs a name in braces")?;
                self.rest = rest;
                let mut class =
                    classes::of_property(name).ok_or("`\\p` names no category or block")?;
                if letter == 'P' {
                    class.negate();
                }
                Escape::Class(class)
            }
            letter => Escape::Class(
                classes::of_escape(letter).ok_or("a backslash begins no known escape")?,
            ),
        })
    }

    /// Reads what follows a `[`.
    fn class(&mut self) -> Outcome<ClassUnicode> {
        let is_negated = self.eat("^");
        let mut class = self.class_part()?;
        while !self.rest.starts_with(']') && !self.rest.starts_with("-[") {
            class.union(&self.class_part()?);
        }
        if is_negated {
            class.negate();
        }
        if self.eat("-[") {
            class.difference(&self.nested(Self::class)?);
        }
        if self.eat("]") {
            Ok(class)
        } else {
            Err("a subtraction must end its class")
        }
    }

    fn class_part(&mut self) -> Outcome<ClassUnicode> {
        let begins_with_hyphen = self.rest.starts_with('-');
        let first = match self.class_member()? {
            Escape::Class(class) => return Ok(class),
            Escape::Character(first) => first,
        };
        let is_range = !["-]", "-[", "--["]
            .iter()
            .any(|end| self.rest.starts_with(end))
            && self.eat("-");
        if !is_range {
            return Ok(self.with_case_variants(first, first));
        }
        if begins_with_hyphen || self.rest.starts_with('-') {
            return Err("a hyphen that bounds a range needs a backslash before it");
        }
        match self.class_member()? {
            Escape::Character(last) if first <= last => Ok(self.with_case_variants(first, last)),
            _ => Err("a range must run from one character up to another"),
        }
    }

    fn class_member(&mut self) -> Outcome<Escape> {
        match self.next().ok_or("a `[` has no `]`")? {
            '\\' => self.escape(),
            '[' | ']' => Err("a class is empty, or has a bracket without a backslash"),
            character => Ok(Escape::Character(character)),
        }
    }

    fn with_case_variants(&self, first: char, last: char) -> ClassUnicode {
        let mut class = classes::of_ranges(&[(first, last)]);
        if self.flags.ignores_case {
            class.case_fold_simple();
        }
        class
    }

    fn write_character(&mut self, character: char) {
        self.write_class(&self.with_case_variants(character, character));
    }

    fn write_class(&mut self, class: &ClassUnicode) {
        match class.ranges() {
            [] => self.output.push_str(r"[^\x{0}-\x{10FFFF}]"),
            [only] if only.len() == 1 => {
                let _ = write!(self.output, r"\x{{{:X}}}", only.start() as u32);
            }
            ranges => {
                self.output.push('[');
                for range in ranges {
                    let _ = write!(
                        self.output,
                        r"\x{{{:X}}}-\x{{{:X}}}",
                        range.start() as u32,
                        range.end() as u32
                    );
                }
                self.output.push(']');
            }
        }
    }
}
