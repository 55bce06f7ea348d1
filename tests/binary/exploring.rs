//! The commands `paths` and `shell`.

use crate::harness::{Run, Scratch};

fn database() -> Scratch {
    let scratch = Scratch::with(&[
        (
            "in/1.xml",
            "<a z='1'><c/><b>x<b/></b><c xml:lang='en'/><!--c--></a>",
        ),
        ("in/2.xml", "<a><p:b xmlns:p='u'><p:c/><d/></p:b><c/></a>"),
        ("in/3.xml", "<a><gone/></a>"),
    ]);
    scratch.output(&["load", "in", "--shards", "1"]);
    scratch.output(&["load", "in", "--shards", "4", "--collection", "second one"]);
    scratch
}

#[test]
fn paths_count_the_live_documents_on_any_number_of_shards() {
    let scratch = database();
    let expected = "\
2  a
1    @z
1    b
1      b
1    Q{u}b
1      c
1      Q{}d
3    c
1      @Q{http://www.w3.org/XML/1998/namespace}lang
";
    for collection in ["default", "second one"] {
        scratch.output(&["delete", "3.xml", "--collection", collection]);
        assert_eq!(
            scratch.output(&["paths", "--collection", collection]),
            expected
        );
    }
    scratch
        .run(&["paths", "--collection", "none"])
        .exits(1)
        .says("no collection");
}

#[test]
fn the_shell_joins_lines_and_goes_on_after_an_error() {
    let scratch = database();
    scratch.output(&["delete", "3.xml"]);
    let typed = |script: &str| Run::of(&mut scratch.command(&["shell"]), script.as_bytes());
    let script = "for $a in /a\r\nreturn count(\n  $a/c)\n\n'two\nlines'\n1 idiv 0\n\\nonsense\n\
        \\use second one\ncount(/a)\n\\quit\n'unread'\n";
    let run = typed(script)
        .exits(1)
        .says("FOAR0001")
        .says("is no command");
    assert_eq!(run.stdout, "2\n1\ntwo\nlines\n3\n");
    assert!(
        typed("\\explain //a[@z =\n1]")
            .exits(0)
            .stdout
            .contains("index of ranges")
    );
    typed("1 +").exits(1).says("XPST0003");
}
