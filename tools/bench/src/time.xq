(: Times queries within BaseX. For each it gives the median in nanoseconds, a space, the answer and "¶". :)

(: A file with one query a line. :)
declare variable $queries external;
(: In nanoseconds. :)
declare variable $period external;

declare function local:answer($query) {
  serialize(xquery:eval($query), map { 'indent': 'no', 'item-separator': '&#10;' })
};

(: At least three runs, and more until the clock reaches $end. :)
declare function local:timings($query, $end, $timings) {
  let $start := prof:current-ns()
  return
    if ($start > $end and count($timings) >= 3) then $timings
    else local:timings($query, $end, (prof:void(local:answer($query)), $timings, prof:current-ns() - $start))
};

declare function local:median($query) {
  let $timings := sort(local:timings($query, prof:current-ns() + xs:integer($period), ()))
  return $timings[(count($timings) + 1) idiv 2]
};

(: The first round warms the JVM. Holding the database open spares each query from opening it. :)
prof:void(collection('register')),
prof:void(file:read-text-lines($queries) ! local:median(.)),
string-join(file:read-text-lines($queries) ! concat(local:median(.), ' ', local:answer(.), '¶'))
