declare revalidation skip;
declare %updating function local:f($n, $g as %updating("required") function(*)) { invoke updating $g($n) };
insert node <a/> as first into /r, delete nodes //b, rename node /r as "s", replace value of node /r/@k with 1,
replace node //c with copy $c := <c/> modify () return $c transform with { delete node * }
