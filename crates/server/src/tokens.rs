//! The token file: lines of `ROLE TOKEN`.
//!
//! Tokens are compared by their digests, all of them each time, so the time that a refusal takes
//! says nothing of any token's length or beginning.

use ring::digest::{Digest, SHA256, digest};
use subtle::ConstantTimeEq;

use crate::access::Role;

const ROLES: [(&str, Role); 4] = [
    ("read", Role::Read),
    ("write", Role::Write),
    ("admin", Role::Admin),
    ("member", Role::Member),
];

pub fn name_of(role: Role) -> &'static str {
    let found = ROLES.iter().find(|(_, it)| *it == role);
    found.map_or("anyone", |(name, _)| name)
}

pub struct Tokens {
    known: Vec<(Digest, Role)>,
    /// The first `member` token, which this process shows to the others.
    pub own: Option<String>,
}

impl Tokens {
    /// No error quotes the text.
    pub fn parse(text: &str) -> Result<Tokens, String> {
        let mut tokens = Tokens {
            known: Vec::new(),
            own: None,
        };
        for (number, line) in (1..).zip(text.lines()) {
            let added = tokens.add(line);
            added.map_err(|cause| format!("line {number}: {cause}"))?;
        }
        if tokens.known.is_empty() {
            return Err("it has no token; write lines of `read|write|admin TOKEN`".to_owned());
        }
        Ok(tokens)
    }

    fn add(&mut self, line: &str) -> Result<(), &'static str> {
        let words = line.split_whitespace();
        let words: Vec<_> = words.take_while(|word| !word.starts_with('#')).collect();
        let (name, token) = match words[..] {
            [] => return Ok(()),
            [name, token] => (name, token),
            _ => return Err("expected a role and a token"),
        };
        let role = ROLES.iter().find(|(it, _)| it.eq_ignore_ascii_case(name));
        let &(_, role) = role.ok_or("the role must be read, write, admin or member")?;
        if !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err("a token must be in ASCII, to go in an HTTP header");
        }
        if (self.role_of(token.as_bytes())).is_some_and(|earlier| earlier != role) {
            return Err("an earlier line gives this token another role");
        }
        self.known.push((digest(&SHA256, token.as_bytes()), role));
        if role == Role::Member {
            self.own.get_or_insert_with(|| token.to_owned());
        }
        Ok(())
    }

    pub fn role_of(&self, token: &[u8]) -> Option<Role> {
        let shown = digest(&SHA256, token);
        let mut found = None;
        for (known, role) in &self.known {
            if known.as_ref().ct_eq(shown.as_ref()).into() {
                found = Some(*role);
            }
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_and_blank_lines_are_passed_over() {
        let text = "# ours\n\n  Read\tr#1 # reports\nmember new\nmember old\n";
        let tokens = Tokens::parse(text).unwrap();
        let roles = ["r#1", "r", "", "old"].map(|token| tokens.role_of(token.as_bytes()));
        assert_eq!(roles, [Some(Role::Read), None, None, Some(Role::Member)]);
        assert_eq!(tokens.own.unwrap(), "new");
    }

    #[test]
    fn a_bad_line_is_named_and_not_quoted() {
        for (text, expected) in [
            ("read a\nsecret", "line 2: expected a role and a token"),
            ("read secret too", "line 1: expected a role and a token"),
            ("secret read", "line 1: the role must be"),
            ("read secreté", "line 1: a token must be in ASCII"),
            ("read secret\nmember secret", "line 2: an earlier line"),
            ("# none", "it has no token"),
        ] {
            let error = Tokens::parse(text).err().unwrap();
            assert!(error.starts_with(expected), "{error}");
            assert!(!error.contains("secret"), "{error}");
        }
    }
}
