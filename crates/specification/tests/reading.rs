//! How specifications convert text, and how their errors are reported.

use tamarack_specification::{Modules, Specification, propose_conversion};

/// A rule's keys, and texts with their values. `-` is text that does not convert.
const READINGS: &[(&str, &[(&str, &str)])] = &[
    (
        "as='number'; locale='de'",
        &[
            ("1.234,50", "1234.5"),
            ("-0,5", "-0.5"),
            ("1.5", "1.5"),
            ("1.23,4", "-"),
            ("12.345.678", "1.2345678E7"),
            ("", "-"),
        ],
    ),
    (
        "as='decimal'; locale='fr'",
        &[
            ("1 234,5", "1234.5"),
            ("1\u{a0}234", "1234"),
            ("−3", "-3"),
            ("1,5e2", "150"),
        ],
    ),
    ("as='decimal'; locale='de-CH'", &[("1'234.5", "1234.5")]),
    (
        "as='integer'; locale='en-IN'",
        &[
            ("12,34,567", "1234567"),
            ("12.0", "12"),
            ("12.5", "-"),
            ("9007199254740993.5", "-"),
        ],
    ),
    (
        "as='decimal'; format='$#,##0.00;($#)'",
        &[
            ("$1,200.50", "1200.5"),
            ("($7)", "-7"),
            ("-$7", "-7"),
            ("€7", "-"),
        ],
    ),
    (
        "as='decimal'; format='0.0 %'",
        &[("12.5%", "0.125"), ("1,000 %", "-")],
    ),
    (
        "as='number'; lenient=true",
        &[
            ("10.0Kg", "10"),
            ("ca. 1,23", "123"),
            ("-.5 m", "-0.5"),
            ("3 to 4", "-"),
            ("none", "-"),
        ],
    ),
    (
        "as='date'; format='MM/dd/yyyy'",
        &[
            ("12/31/2003", "2003-12-31"),
            ("1/2/2003", "2003-01-02"),
            ("02/30/2003", "-"),
            ("12/31/03", "-"),
            ("12/31/2003 x", "-"),
        ],
    ),
    (
        "as='date'; format='ddMMyy'",
        &[
            ("311268", "2068-12-31"),
            ("010169", "1969-01-01"),
            ("3é268", "-"),
        ],
    ),
    (
        "as='date'; format='d.M.yyyy'; lenient=true",
        &[
            ("31-4-04", "2004-05-01"),
            ("1. 2. 2003 (Saturday)", "2003-02-01"),
        ],
    ),
    (
        "as='date'; locale='de'",
        &[
            ("03.10.1990", "1990-10-03"),
            ("3. Oktober 1990", "1990-10-03"),
            ("3. MÄRZ 1990", "1990-03-03"),
        ],
    ),
    (
        "as='date'; format='MMMM yyyy'; locale='pl'",
        &[("marzec 2004", "2004-03-01"), ("marca 2004", "2004-03-01")],
    ),
    (
        "as='dateTime'; format='EEE, d MMM yyyy HH:mm:ss Z'",
        &[
            (
                "Tue, 2 Mar 2004 09:05:00 -0330",
                "2004-03-02T09:05:00-03:30",
            ),
            ("Tue, 2 Mar 2004 09:05:00 EST", "2004-03-02T09:05:00-05:00"),
            ("Tue, 2 Mar 2004 09:05:00 +9900", "-"),
        ],
    ),
    (
        "as='dateTime'; format=\"yyyy-MM-dd 'at' h:mm:ss.S a\"; timezone='Europe/Paris'",
        &[
            (
                "2004-07-01 at 12:10:00.25 AM",
                "2004-07-01T00:10:00.25+02:00",
            ),
            ("2004-01-01 at 1:10:00.0 pm", "2004-01-01T13:10:00+01:00"),
        ],
    ),
    (
        "as='integer'; using='if (. = \"none\") then 0 else error()'",
        &[("none", "0"), ("7", "7"), ("some", "-")],
    ),
];

#[test]
fn text_is_read_as_its_rule_says() {
    for (keys, cases) in READINGS {
        let text = format!("[[convert]]\nmatch='a'\n{}", keys.replace("; ", "\n"));
        let specification = Specification::read(&text, &Modules::default()).unwrap();
        for (given, wanted) in *cases {
            let converted = specification
                .conversions
                .convert(&[0], given)
                .unwrap()
                .unwrap();
            assert_eq!(
                converted
                    .value
                    .map_or("-".to_owned(), |value| value.to_string()),
                *wanted,
                "{given} with {keys}"
            );
        }
    }
}

#[test]
fn an_error_is_shown_with_its_line() {
    let library = "module namespace m = 'urn:m'; declare variable $m:now := current-date(); \
        declare function m:late($n) { m:later($n) }; declare function m:later($n) { $n > $m:now }; declare function m:same($n) { $n };";
    let modules = Modules::from_iter([("urn:m", library)]);
    let read = |text: &str| Specification::read(&text.replace("; ", "\n"), &modules);
    for (text, wanted) in [
        (
            "[limits]; word-min = 1; word-mix = 2",
            "line 3: the key \"word-mix\" is unknown",
        ),
        (
            "[limits]; word-min = -1",
            "line 2: word-min must be a whole number",
        ),
        ("[[fields]]", "line 1: the key \"fields\" is unknown"),
        (
            "[convert]; match = 'a'",
            "line 1: convert must be written [[convert]]",
        ),
        ("; [[convert]; match = 'a'", "line 2:"),
        (
            "[[convert]]; as = 'date'",
            "line 1: [[convert]] needs the key \"match\"",
        ),
        (
            "[[convert]]; as = 'date'; match = 'p:a'",
            "line 3: in the pattern \"p:a\"",
        ),
        (
            "[[convert]]; as = 'date'; match = 'a[1]'",
            "line 3: \"a[1]\" is no pattern",
        ),
        (
            "[[convert]]; as = 'date'; match = '@a/b'",
            "line 3: \"@a/b\" is no pattern",
        ),
        (
            "[[convert]]; match = 'a'; as = 'float'",
            "line 3: the type \"float\" is unknown",
        ),
        (
            "[[convert]]; match = 'a'; as = 'date'; format = 'YYYY'",
            "line 4: in the format \"YYYY\": Y is not known; write y",
        ),
        (
            "[[convert]]; match = 'a'; as = 'number'; format = '#.##0,0'",
            "line 4: in the format",
        ),
        (
            "[[convert]]; match = 'a'; as = 'date'; locale = 'xx'",
            "line 4: the locale \"xx\" is unknown",
        ),
        (
            "[[convert]]; match = 'a'; as = 'date'; timezone = 'Mars/Hill'",
            "line 4: the timezone",
        ),
        (
            "[[convert]]; match = 'a'; as = 'number'; timezone = 'Z'",
            "line 4: the type number takes no timezone",
        ),
        ("[[text]]; match = 'a'", "line 1: [[text]] needs index"),
        (
            "[[field]]; name = 'f'; compute = '1'",
            "line 1: the field needs the key \"on\"",
        ),
        (
            "[[field]]; name = 'f'; on = 'a'; compute = '1 +'",
            "line 4: in compute: XPST0003",
        ),
        (
            "[[field]]; name = 'f'; on = 'a'; compute = 'doc(.)'",
            "line 4: in compute: its value could change",
        ),
        (
            "[[field]]; name = 'f'; on = 'a'; parts = ['b', 'Q{urn:m}late(.)']",
            "current-date() depends on the clock",
        ),
        (
            "[[field]]; name = 'f'; on = 'a'; compute = 'tk:version(.)'",
            "tk:version() depends on when the document was written",
        ),
        (
            "[[field]]; name = 'f'; on = 'a'; compute = 'delete node .'",
            "it cannot be an updating expression",
        ),
        (
            "[[field]]; name = 'f'; on = 'a'; compute = 'Q{urn:n}f(.)'",
            "line 4: in compute: XPST0017",
        ),
        (
            "[[field]]; name = 'f'; paths = ['a']; [[field]]; name = 'f'; paths = ['b']",
            "line 5: there is a field \"f\" already",
        ),
    ] {
        let mistake = read(text)
            .err()
            .map(|mistake| mistake.to_string())
            .unwrap_or_default();
        assert!(mistake.contains(wanted), "{text} gives {mistake:?}");
    }
    assert_eq!(
        read("[[field]]; name = 'f'; on = 'a'; compute = 'Q{urn:m}same(.)'")
            .unwrap()
            .modules,
        ["urn:m"]
    );
}

#[test]
fn a_field_is_built_again_only_if_its_terms_could_change() {
    let fingerprint = |rest: &str, body: &str| {
        let library =
            format!("module namespace m = 'urn:m'; declare function m:f($n) {{ {body} }};");
        let text = format!("[[field]]\nname = 'f'\non = 'a'\ncompute = 'Q{{urn:m}}f(.)'\n{rest}");
        Specification::read(&text, &Modules::from_iter([("urn:m", library.as_str())]))
            .unwrap()
            .fields[0]
            .fingerprint
    };
    let plain = fingerprint("", "1");
    for rest in [
        "unique = true",
        "as = 'date'",
        "[limits]\nword-min = 2",
        "[[field]]\nname = 'g'\npaths = ['b']",
    ] {
        assert_eq!(fingerprint(rest, "1"), plain, "{rest}");
    }
    assert_ne!(fingerprint("", "2"), plain);
    assert_ne!(
        fingerprint("[[convert]]\nmatch = 'a'\nas = 'date'", "1"),
        plain
    );
}

#[test]
fn a_conversion_is_proposed_only_for_values_that_need_one() {
    let proposed = |values: &[&str]| {
        propose_conversion(values).map(|proposal| {
            proposal
                .to_toml("a")
                .lines()
                .skip(2)
                .collect::<Vec<_>>()
                .join("; ")
        })
    };
    assert_eq!(
        proposed(&["1.234,50", "7,25"]).unwrap(),
        r#"as = "number"; locale = "de""#
    );
    assert_eq!(
        proposed(&["01/02/2003", "31/12/2003"]).unwrap(),
        r#"as = "date"; format = "dd/MM/yyyy""#
    );
    assert_eq!(
        proposed(&["3 mars 2004", "1 août 1999"]).unwrap(),
        r#"as = "date"; format = "d MMMM yyyy"; locale = "fr""#
    );
    assert!(proposed(&["10.5Kg", "3 Kg"]).unwrap().contains("'Kg'"));
    for plain in [&["1.5", "12"][..], &["2004-03-01"], &["red", "1,5"], &[]] {
        assert_eq!(proposed(plain), None, "{plain:?}");
    }
}
