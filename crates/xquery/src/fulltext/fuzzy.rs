//! Words that differ by one slip at most: a letter added, left out or changed, or two neighbours
//! swapped.

/// How a word compares with the one that is sought.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Nearness {
    Near,
    /// A longer word that starts so could be near.
    TooShort,
    /// No word is near that starts with these first bytes of it.
    FarFrom(usize),
}

fn shared_bytes(one: &str, other: &str) -> usize {
    let pairs = one.chars().zip(other.chars());
    let shared = pairs.take_while(|(own, theirs)| own == theirs);
    shared.map(|(letter, _)| letter.len_utf8()).sum()
}

fn without_first(text: &str) -> &str {
    &text[text.ceil_char_boundary(1)..]
}

pub(super) fn nearness(sought: &str, word: &str) -> Nearness {
    let shared = shared_bytes(sought, word);
    let (sought, rest) = (&sought[shared..], &word[shared..]);
    let [sought_on, rest_on] = [sought, rest].map(without_first);
    let first = |text: &str| text.chars().next();
    let is_swap = first(sought) == first(rest_on) && first(sought_on) == first(rest);
    let swapped = is_swap.then(|| (without_first(sought_on), without_first(rest_on)));
    let slips = [(sought_on, rest_on), (sought, rest_on), (sought_on, rest)];
    let mut fewest_left = rest.len();
    for (sought, rest) in slips.into_iter().chain(swapped) {
        if sought == rest {
            return Nearness::Near;
        }
        fewest_left = fewest_left.min(rest.len() - shared_bytes(sought, rest));
    }
    match fewest_left {
        0 => Nearness::TooShort,
        left => Nearness::FarFrom(word.ceil_char_boundary(word.len() - left + 1)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn slips(word: &str) -> Vec<String> {
        let (letters, mut all): (Vec<char>, _) = (word.chars().collect(), vec![word.to_owned()]);
        for at in 0..=letters.len() {
            let (before, after) = letters.split_at(at);
            let mut add = |middle: &[char], skipped: usize| {
                all.extend(
                    after
                        .get(skipped..)
                        .map(|it| String::from_iter([before, middle, it].concat())),
                );
            };
            add(&[], 1);
            for letter in ['a', 'b', 'é'] {
                add(&[letter], 0);
                add(&[letter], 1);
            }
            if let [first, second, ..] = *after {
                add(&[second, first], 2);
            }
        }
        all
    }

    #[test]
    fn just_the_words_with_one_slip_are_near_and_none_is_skipped() {
        let mut words = vec![String::new()];
        for index in 0..121 {
            let shorter = words[index].clone();
            words.extend(['a', 'b', 'é'].map(|letter| format!("{shorter}{letter}")));
        }
        for sought in &words[1..121] {
            let near = slips(sought);
            for word in &words {
                let found = nearness(sought, word);
                assert_eq!(
                    found == Nearness::Near,
                    near.contains(word),
                    "{sought} {word}"
                );
                if let Nearness::FarFrom(bytes) = found {
                    assert!(
                        !near.iter().any(|it| it.starts_with(&word[..bytes])),
                        "{sought} {word}"
                    );
                }
            }
        }
    }
}
