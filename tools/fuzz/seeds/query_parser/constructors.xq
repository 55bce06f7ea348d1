<a xmlns:p="u" b="{1}&amp;{{"> x{2}<!--c--><?p d?><![CDATA[<]]><p:c/></a>, element e { attribute { "n" } { 1 } },
document { comment { "c" }, processing-instruction p {}, namespace p { "u" } }, map { 1 : [2, array { 3 }] }, ``[a`{1}`]``
