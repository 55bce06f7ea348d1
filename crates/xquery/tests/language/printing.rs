//! Printing a tree and parsing the text gives the tree again, also for a part of a query on its
//! own, which is how a residual is sent to a shard. That the results agree is tested with the
//! scripts.

use tamarack_xquery::parse;
use tamarack_xquery::syntax::Expr;

fn check_alone(expr: &Expr, place: &str) {
    if !expr.is_placeholder() {
        let printed = expr.to_string();
        let parsed = parse(&printed).unwrap_or_else(|error| panic!("{place}: {printed}: {error}"));
        if printed.contains(" xmlns") {
            // A constructor on its own has to declare the prefixes that were declared around it.
            assert_eq!(parsed.body.unwrap().to_string(), printed, "{place}");
        } else {
            assert_eq!(parsed.body.as_ref(), Some(expr), "{place}: {printed}");
        }
    }
    expr.for_each_child(&mut |child| check_alone(child, place));
}

#[test]
fn every_query_and_every_part_of_one_parses_back() {
    for case in crate::scripts::cases() {
        let Ok(module) = parse(&case.query) else {
            continue;
        };
        let printed = module.to_string();
        assert_eq!(
            parse(&printed).ok().as_ref(),
            Some(&module),
            "{}: {printed}",
            case.place
        );
        module
            .body
            .iter()
            .for_each(|body| check_alone(body, &case.place));
    }
}

/// Every form around every other, so that each pair of precedences meets on each side.
#[test]
fn operators_keep_their_grouping() {
    let forms = "_, 1; 1, _; _ or 1; 1 or _; _ and 1; 1 and _; _ = 1; 1 = _; _ is 1; 1 << _; \
        _ || 1; 1 || _; _ to 1; 1 to _; _ - 1; 1 - _; _ + 1; _ * 1; 1 div _; _ | a; a | _; \
        _ except a; a except _; _ instance of item(); _ instance of item()*; _ treat as item(); \
        _ castable as xs:int; _ cast as xs:int?; _ => f(); -_; +_; _ ! 1; 1 ! _; _/a; a/_; _//a; \
        a//_; /_; //_; _[1]; a[_]; _(1); f(_); _?a; _?*; $m?(_); map { _: 1 }; map { 1: _ }; [_]; \
        _ contains text 'a'; . contains text { _ }; if (1) then 1 else _; \
        for $a in _ return 1; for $a in 1 order by _ return 1; let $a := 1 return _; \
        some $a in 1 satisfies _; switch (1) case _ return 1 default return _; \
        typeswitch (1) case item() return 1 default return _; try { _ } catch * { 1 }; \
        function() { _ }; <a b='{_}'>{_}</a>; element { _ } {}; \
        insert node _ into a; insert node a after _; delete node _; replace node _ with 1; \
        replace value of node a with _; rename node _ as 1; invoke updating _(1); \
        copy $a := _ modify () return 1; copy $a := 1 modify _ return _; _ transform with { _ }; \
        /; .; ..; *; a; @a; div; 1; 1.0; $a; f#1; ?a; text(); ()";
    let forms: Vec<&str> = forms.split("; ").collect();
    for outer in forms.iter().filter(|form| form.contains('_')) {
        for inner in &forms {
            let query = outer.replace('_', &format!("({})", inner.replace('_', "$x")));
            let module = parse(&query).unwrap_or_else(|error| panic!("{query}: {error}"));
            check_alone(&module.body.unwrap(), &query);
        }
    }
}
