xquery version "3.1"; declare namespace p = "u"; declare default element namespace "v";
declare boundary-space preserve; declare option output:method "json"; import module namespace m = "m" at "m.xqm";
declare variable $v as xs:integer* external := 1; declare context item := 2;
declare %private function p:f($a as map(xs:string, array(*))?, $g as function(item()) as element(p:e)+) { $g($a?k?1) };
p:f#2(?, function($x) { $x => m:g() })
