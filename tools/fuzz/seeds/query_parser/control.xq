(: a (: nested :) comment :) try { 1 cast as xs:date? castable as xs:string treat as item() instance of empty-sequence() }
catch err:FOAR0001 | * { switch (1) case 2 case 3 return 4 default return
typeswitch (.) case $n as document-node(element(a)) | attribute(*, xs:ID) return (# xs:p x #) { ordered { 5 } } default return ?* }
