//p[. contains text ("wet bog" phrase occurs at least 2 times ftor { "fen" } any word using stemming using case sensitive)
ftand ftnot "dry.*" using wildcards not in "x" ordered window 5 words distance at most 2 words at start]
