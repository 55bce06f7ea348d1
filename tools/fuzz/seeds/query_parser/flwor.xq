for $a allowing empty at $i in //a[@b = 1.5e0][last()]/ancestor::*:c let $d := -$a idiv 2 mod 3.0
for tumbling window $w in 1 to 9 start $s previous $p when true() only end at $e when $e gt 2
where some $x in (., ..) satisfies $x is $a group by $k := $d collation "c" count $n
stable order by $k descending empty least return if ($k) then $a union text() except Q{u}* else $n ! string() || 'it''s'
